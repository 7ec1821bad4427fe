//! Compiles libpmemobj's `btree_map` example from where the system installed it, if it did.

use std::env;
use std::path::PathBuf;

/// Where Debian's `libpmemobj-dev` puts the example.
const DEFAULT_DIR: &str = "/usr/share/doc/libpmemobj-dev/examples/tree_map";
const SHIM: &str = "src/stores/pmemobj.c";

fn main() {
    println!("cargo::rustc-check-cfg=cfg(pmemobj)");
    println!("cargo::rerun-if-env-changed=PMEMOBJ_TREE_MAP_DIR");
    println!("cargo::rerun-if-changed={SHIM}");

    let dir = env::var_os("PMEMOBJ_TREE_MAP_DIR").map_or(DEFAULT_DIR.into(), PathBuf::from);
    let source = dir.join("btree_map.c");
    println!("cargo::rerun-if-changed={}", source.display());
    if !source.is_file() {
        return;
    }
    cc::Build::new()
        .file(source)
        .file(SHIM)
        .include(dir)
        .define("NDEBUG", None)
        .warnings(false)
        .compile("btree_map");
    println!("cargo::rustc-link-lib=pmemobj");
    println!("cargo::rustc-link-lib=pmem");
    println!("cargo::rustc-cfg=pmemobj");
}
