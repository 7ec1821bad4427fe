#!/usr/bin/env python3
"""Has api.py judge small edits of a small crate, so that a change in rustdoc cannot blind it."""

import os
import subprocess
import tempfile
import unittest
from pathlib import Path

from api import Crate, Interface

RELEASE = """
mod inner {
    pub struct Table<K> { pub rows: u64, keys: Vec<K> }
    impl<K: Clone> Table<K> {
        pub fn get(&self, key: &K, limit: u32) -> Option<u64> { None }
    }
}
pub use inner::Table;
#[derive(Clone)] pub struct Point { pub x: u8 }
pub enum Closed { One(u8) }
#[non_exhaustive] pub enum Open { First, Second }
pub trait Codec { fn encode(&self); }
impl Codec for u8 { fn encode(&self) {} }
pub trait Sink { fn put(&self); }
pub const fn width() -> usize { 8 }
mod private { pub struct Tool; impl Tool { pub fn internal() {} } }
#[doc(hidden)] pub use private::Tool;
"""
MOVED = ("pub use inner::Table;", "pub mod t { pub use crate::inner::*; } #[doc(hidden)] pub use t::Table;")

HARMLESS = [
    MOVED,
    ("inner", "renamed"),
    ("K", "Key"),
    ("limit", "most"),
    ("impl<K: Clone> Table<K>", "impl<K> Table<K> where K: Clone"),
    ("K: Clone", "K"),
    ("keys: Vec<K>", "keys: Vec<K>, pub bytes: u64"),
    ("Second", "Second, Third"),
    ("fn encode(&self);", "fn encode(&self); fn size(&self) {}"),
    ("pub fn internal() {}", "pub fn other() {}"),
]

# Each with what the report must name.
BREAKING = [
    ("pub use inner::Table;", "pub mod t { pub use crate::inner::Table; }", "path sample::Table"),
    ("pub fn get", "fn get", "::get("),
    ("limit: u32", "limit: u64", "::get("),
    ("&self, key", "&mut self, key", "::get("),
    ("Option<u64>", "Option<u32>", "::get("),
    ("K: Clone", "K: Clone + Send", "only if T0: core::marker::Send"),
    ("pub rows: u64", "pub rows: u32", ".rows"),
    ("Vec<K>", "std::rc::Rc<K>", "as core::marker::Sync"),
    ("#[derive(Clone)]", "", "as core::clone::Clone"),
    ("pub x: u8", "pub x: u8, pub y: u8", "just the fields"),
    ("One(u8)", "One(u8), Two", "just the variants"),
    ("One(u8)", "One(i8)", "One.0"),
    ("First, Second", "Second, First", "as isize"),
    ("Codec for u8", "Codec for u16", "<u8 as sample::Codec>"),
    ("fn put(&self);", "fn put(&self); fn size(&self);", "defines size"),
    ("pub const fn", "pub fn", "const fn"),
]


def read(source, *flags, preferred_paths=()):
    with tempfile.TemporaryDirectory() as directory:
        command = "rustdoc - --edition 2024 --crate-name sample -Zunstable-options -w json -Awarnings"
        environment = {**os.environ, "RUSTC_BOOTSTRAP": "1"}
        command = [*command.split(), "-o", directory, *flags]
        subprocess.run(command, input=source.encode(), env=environment, check=True)
        return Interface(Crate(Path(directory, "sample.json"), preferred_paths))


class Edits(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        cls.release = read(RELEASE)

    def breaks(self, source, old, new):
        self.assertIn(old, source)
        paths = set(self.release.crate.names.values())
        current = read(source.replace(old, new), "--document-hidden-items", preferred_paths=paths)
        return "\n".join(current.breaks(self.release))

    def test_harmless_edits_pass(self):
        for old, new in HARMLESS:
            with self.subTest(new):
                self.assertEqual(self.breaks(RELEASE, old, new), "")

    def test_breaking_edits_are_named(self):
        for old, new, named in BREAKING:
            with self.subTest(new):
                self.assertIn(named, self.breaks(RELEASE, old, new))

    def test_a_type_behind_a_hidden_path_is_still_held_to_its_methods(self):
        self.assertIn("::get(", self.breaks(RELEASE.replace(*MOVED), "limit: u32", "limit: u64"))


if __name__ == "__main__":
    unittest.main()
