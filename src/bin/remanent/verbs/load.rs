//! `load`: CSV into a map.
//!
//! The input is read twice. The first pass only validates, and the pool is not opened until it has
//! passed, so a bad file changes nothing.

use std::borrow::Borrow;
use std::hash::{BuildHasher, RandomState};
use std::io::Read;
use std::path::PathBuf;

use remanent::{Engine, Key, Map, Medium, Pool};

use super::put::check_key_length;
use crate::csv_input::{CsvTable, excerpt};
use crate::failure::{Failure, Outcome};
use crate::input::Input;
use crate::output::{self, counted};
use crate::scalar::Scalar;
use crate::{pools, progress};

#[derive(clap::Args)]
pub struct Args {
    /// The pool; created if missing
    pool: PathBuf,
    /// The map; created if missing
    #[arg(value_parser = pools::new_name)]
    map: String,
    /// A CSV file with a header row, or - for stdin
    file: PathBuf,
    /// The column of keys
    #[arg(long, value_name = "COL")]
    key: String,
    /// The column of values [default: the whole row]
    #[arg(long, value_name = "COL")]
    value: Option<String>,
    /// How keys are read and ordered
    #[arg(long, value_name = "TYPE", default_value = "text")]
    key_type: KeyType,
    /// The engine of a new map [default: hybrid]
    #[arg(long)]
    engine: Option<Engine>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum KeyType {
    Text,
    U64,
    I64,
}

pub fn run(args: &Args, medium: Medium) -> Outcome {
    match args.key_type {
        KeyType::Text => load::<str>(args, medium),
        KeyType::U64 => load::<u64>(args, medium),
        KeyType::I64 => load::<i64>(args, medium),
    }
}

fn load<K: Scalar + Key + ?Sized>(args: &Args, medium: Medium) -> Outcome {
    let mut input = Input::open_twice(&args.file)?;
    let reader = progress::bytes("checking", input.len()).wrap_read(&input);
    let (rows, notes) = each_entry::<K>(args, &input, reader, |_, _| Ok(()))?;
    input.rewind()?;

    let options = Pool::options().medium(medium).deferred(true);
    let pool = options.open_or_create(&args.pool)?;
    let (map, is_new) = open_map::<K>(&pool, args)?;
    let mut distinct = (!map.is_empty()).then(DistinctKeys::default);
    let mut written = 0;
    let bar = progress::items("loading", rows);
    let result = each_entry::<K>(args, &input, &input, |key, value| {
        map.insert(key, value)?;
        if let Some(distinct) = &mut distinct {
            distinct.add(key.encode().as_ref());
        }
        written += 1;
        if written % 1024 == 0 {
            bar.set_position(written);
        }
        Ok(())
    });
    drop(bar);
    let entries = map.len();
    drop(map);
    if let Err(cause) = result {
        let fate = abandon(&pool, &args.map, is_new);
        return Err(Failure::new(format_args!(
            "{cause}; {written} of {rows} rows went in, {fate}"
        )));
    }
    pool.sync()?;

    let repeats = written - distinct.map_or(entries, DistinctKeys::count);
    notes.iter().for_each(output::note);
    output::note(format_args!(
        "loaded {} into {}: {}{}, {} in the map",
        counted(written, "row", "rows"),
        excerpt(&args.map),
        counted(repeats, "repeated key", "repeated keys"),
        if repeats > 0 { " (the last wins)" } else { "" },
        counted(entries, "entry", "entries"),
    ));
    Ok(())
}

/// One pass over `reader`. Returns the number of rows and what the user should hear of.
fn each_entry<K: Scalar + ?Sized>(
    args: &Args,
    input: &Input,
    reader: impl Read,
    mut visit: impl FnMut(&K, &str) -> Outcome,
) -> Outcome<(u64, Vec<String>)> {
    let mut wanted = vec![args.key.as_str()];
    wanted.extend(args.value.as_deref());
    let mut table = CsvTable::open(reader, &wanted).map_err(|error| input.failure(error))?;
    let (key_column, value_column) = (table.columns()[0], table.columns().get(1).copied());
    let mut record = String::new();
    let mut rows = 0;
    let mut first_empty_key = None;
    while let Some(row) = table.next_row().map_err(|error| input.failure(error))? {
        let text = row.field(key_column).as_bytes();
        let key = check_key_length(text)
            .and_then(|()| K::from_text(text, "key"))
            .map_err(|cause| input.failure(format_args!("line {}: {cause}", row.line())))?;
        if text.is_empty() {
            first_empty_key.get_or_insert(row.line());
        }
        let value = match value_column {
            Some(column) => row.field(column),
            None => {
                row.write_record(&mut record);
                &record
            }
        };
        visit(key.borrow(), value)?;
        rows += 1;
    }
    let mut notes = table.notes();
    notes.extend(first_empty_key.map(|line| format!("warning: line {line} has an empty key")));
    Ok((rows, notes))
}

/// Also says whether the map is new.
fn open_map<K: Key + ?Sized>(pool: &Pool, args: &Args) -> Outcome<(Map<K, str>, bool)> {
    let existing = pools::find(pool, &args.map);
    if let Some(index) = &existing
        && index.kind == "map"
        && index.value_type == "str"
        && index.key_type != K::type_name()
        && let flag @ ("text" | "u64" | "i64") = index.key_type.replace("str", "text").as_str()
    {
        return Err(Failure::new(format_args!(
            "the map {} has {flag} keys; pass --key-type {flag}, or load into another map",
            excerpt(&args.map)
        )));
    }
    let map = match &args.engine {
        Some(engine) => pool.map_with(&args.map, engine.clone())?,
        None => pool.map(&args.map)?,
    };
    Ok((map, existing.is_none()))
}

/// Cleans up after a failed second pass, and says what became of the rows written.
fn abandon(pool: &Pool, map: &str, is_new: bool) -> &'static str {
    let dropped = is_new && pool.drop_index(map).is_ok();
    match (pool.sync(), dropped) {
        (Ok(()), true) => "and the new map was dropped",
        (Ok(()), false) => "and they stay in the map",
        (Err(_), _) => "but they may not all have been saved",
    }
}

/// Counts the keys of a file when the map's length cannot, because it had entries before.
/// With 128 bits to a hash, a collision is too unlikely to matter.
#[derive(Default)]
struct DistinctKeys {
    hashers: [RandomState; 2],
    hashes: Vec<[u64; 2]>,
}

impl DistinctKeys {
    fn add(&mut self, key: &[u8]) {
        let hash = self.hashers.each_ref().map(|hasher| hasher.hash_one(key));
        self.hashes.push(hash);
    }

    fn count(mut self) -> u64 {
        self.hashes.sort_unstable();
        self.hashes.dedup();
        self.hashes.len() as u64
    }
}
