//! `load`: CSV into a map.
//!
//! The input is read twice. The first pass only validates, and the pool is not opened until it has
//! passed, so a bad file changes nothing. A map that turns out to have other types than the flags can
//! ask for gets a validating pass of its own.

use std::hash::{BuildHasher, RandomState};
use std::io::Read;
use std::path::PathBuf;

use remanent::types::Type;
use remanent::{Engine, IndexInfo, Key, Medium, Pool};

use crate::csv_input::{CsvTable, excerpt};
use crate::failure::{Failure, Outcome};
use crate::input::Input;
use crate::output::{self, counted};
use crate::scalar::Notation;
use crate::text_map::{Notations, check_key_length};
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
    /// How keys are read and ordered; a map of other types has its own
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
        KeyType::Text => load::<str>(args, Type::Text, medium),
        KeyType::U64 => load::<u64>(args, Type::U64, medium),
        KeyType::I64 => load::<i64>(args, Type::I64, medium),
    }
}

/// `K` and `key_type` are both the type that `--key-type` names.
fn load<K: Key + ?Sized>(args: &Args, key_type: Type, medium: Medium) -> Outcome {
    let mut notations = Notations {
        key: Notation {
            type_name: K::type_name(),
            stored: key_type,
        },
        value: Notation::text(),
    };
    let mut input = Input::open_twice(&args.file)?;
    let (mut rows, mut notes) = validate(args, &notations, &mut input)?;

    let options = Pool::options().medium(medium).deferred(true);
    let pool = options.open_or_create(&args.pool)?;
    let existing = pools::find(&pool, &args.map);
    let is_new = existing.is_none();
    match existing.filter(|index| index.kind == "map") {
        Some(index) if index.key_type != K::type_name() || index.value_type != "str" => {
            notations = stored_notations(args, &notations.key, &index)?;
            (rows, notes) = validate(args, &notations, &mut input)?;
        }
        _ => match &args.engine {
            Some(engine) => drop(pool.map_with::<K, str>(&args.map, engine.clone())?),
            None => drop(pool.map::<K, str>(&args.map)?),
        },
    }
    let map = pool.open_untyped(&args.map)?;
    let mut distinct = (!map.is_empty()).then(DistinctKeys::default);
    let mut written = 0;
    let bar = progress::items("loading", rows);
    let result = each_entry(args, &notations, &input, &input, |key, value| {
        map.insert(key, value)?;
        if let Some(distinct) = &mut distinct {
            distinct.add(key);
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

/// A pass that writes nothing, and leaves the input at its start.
fn validate(args: &Args, notations: &Notations, input: &mut Input) -> Outcome<(u64, Vec<String>)> {
    let reader = progress::bytes("checking", input.len()).wrap_read(&*input);
    let findings = each_entry(args, notations, input, reader, |_, _| Ok(()))?;
    input.rewind()?;
    Ok(findings)
}

/// One pass over `reader`, which visits encodings. Returns the number of rows and what the user should
/// hear of.
fn each_entry(
    args: &Args,
    notations: &Notations,
    input: &Input,
    reader: impl Read,
    mut visit: impl FnMut(&[u8], &[u8]) -> Outcome,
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
        let at_line = |cause| input.failure(format_args!("line {}: {cause}", row.line()));
        let key = notations.key.read(text, "key").map_err(at_line)?;
        check_key_length(&key).map_err(at_line)?;
        if text.is_empty() {
            first_empty_key.get_or_insert(row.line());
        }
        let value = match value_column {
            Some(column) => row.field(column),
            None if notations.value.stored == Type::Unit => "",
            None => {
                row.write_record(&mut record);
                &record
            }
        };
        let value = notations.value.read(value.as_bytes(), "value");
        visit(&key, &value.map_err(at_line)?)?;
        rows += 1;
    }
    let mut notes = table.notes();
    notes.extend(first_empty_key.map(|line| format!("warning: line {line} has an empty key")));
    Ok((rows, notes))
}

/// For a map that exists with other types than the flags say, unless they contradict it.
fn stored_notations(args: &Args, asked: &Notation, index: &IndexInfo) -> Outcome<Notations> {
    let (stored, map) = (Notations::of(index)?, excerpt(&args.map));
    let (keys, values) = (&index.key_type, &index.value_type);
    let flag = match stored.key.stored {
        Type::Text => Some("text"),
        Type::U64 | Type::I64 => Some(keys.as_str()),
        _ => None,
    };
    let objection = if let Some(flag) = flag
        && stored.value.stored == Type::Text
    {
        format!("has {flag} keys; pass --key-type {flag}")
    } else if asked.stored != Type::Text && asked.stored != stored.key.stored {
        format!("has {keys} keys; leave out --key-type")
    } else if args
        .engine
        .as_ref()
        .is_some_and(|engine| engine.to_string() != index.engine)
    {
        format!("has the engine {}; leave out --engine", index.engine)
    } else if args.value.is_none()
        && !stored.value.is_verbatim()
        && stored.value.stored != Type::Unit
    {
        format!("has {values} values, which a whole row is not; pass --value")
    } else {
        return Ok(stored);
    };
    Err(Failure::new(format_args!(
        "the map {map} {objection}, or load into another map"
    )))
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
