//! `load`: CSV into a map.
//!
//! All of the input is read and checked before the pool is opened, so a bad file changes nothing. Its
//! entries then go in as one commit or, if they are too many for that, one by one from a second
//! reading. A map that turns out to have other types than the flags can ask for gets a reading of its
//! own.

mod staged;

use std::hash::{BuildHasher, RandomState};
use std::io::Read;
use std::path::PathBuf;

use indicatif::HumanBytes;
use remanent::types::Type;
use remanent::{Engine, IndexInfo, Key, Map, Pool};

use crate::csv_args::{CsvArgs, MAX_COLUMNS};
use crate::csv_input::{CsvOptions, CsvTable, excerpt};
use crate::failure::{Failure, Outcome};
use crate::input::Input;
use crate::output::{self, counted};
use crate::pools::{self, Opener};
use crate::progress;
use crate::scalar::Notation;
use crate::text_map::{Notations, check_key_length};
use staged::Staged;

#[derive(clap::Args)]
pub struct Args {
    /// The pool; created if missing
    pool: PathBuf,
    /// The map; created if missing
    #[arg(value_parser = pools::new_name)]
    map: String,
    /// A CSV file, or - for stdin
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
    #[command(flatten)]
    csv: CsvArgs,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum KeyType {
    Text,
    U64,
    I64,
}

pub fn run(args: &Args, opener: Opener) -> Outcome {
    match args.key_type {
        KeyType::Text => load::<str>(args, Type::Text, opener),
        KeyType::U64 => load::<u64>(args, Type::U64, opener),
        KeyType::I64 => load::<i64>(args, Type::I64, opener),
    }
}

/// `K` and `key_type` are both the type that `--key-type` names.
fn load<K: Key + ?Sized>(args: &Args, key_type: Type, opener: Opener) -> Outcome {
    let mut notations = Notations {
        key: Notation {
            type_name: K::type_name(),
            stored: key_type,
        },
        value: Notation::text(),
    };
    let mut input = Input::open_twice(&args.file)?;
    let mut checked = check(args, &notations, &mut input)?;

    let options = opener.options().deferred(true);
    let (rows, notes, counts) = pools::add_to(options, &args.pool, |pool| {
        let existing = pools::find(pool, &args.map);
        let is_new = existing.is_none();
        match existing.filter(|index| index.kind == "map") {
            Some(index) if index.key_type != K::type_name() || index.value_type != "str" => {
                notations = stored_notations(args, &notations.key, &index)?;
                drop(checked);
                checked = check(args, &notations, &mut input)?;
            }
            _ => match &args.engine {
                Some(engine) => drop(pool.map_with::<K, str>(&args.map, engine.clone())?),
                None => drop(pool.map::<K, str>(&args.map)?),
            },
        }
        let map = pool.open_untyped(&args.map)?;
        let (before, mut written) = (map.len(), 0);
        let keys = match checked.staged.excess() {
            None => progress::during("loading", || Ok(checked.staged.commit(pool, &map)?)),
            Some((needed, allowed)) => {
                output::note(format_args!(
                    "warning: the file is too large to load all or nothing, which would take {} of \
                     memory where {} may be used; if this is cut short, the rows so far stay",
                    HumanBytes(needed),
                    HumanBytes(allowed)
                ));
                insert_each(args, &notations, &input, &map, &mut written)
            }
        };
        let after = map.len();
        drop(map);
        let keys = keys.map_err(|cause| {
            let fate = abandon(pool, &args.map, is_new, written, checked.rows);
            Failure::new(format_args!("{cause}; {fate}"))
        })?;
        Ok((checked.rows, checked.notes, [keys, before, after]))
    })?;
    notes.iter().for_each(output::note);
    report(&args.map, rows, counts);
    Ok(())
}

/// `keys` are the distinct ones in the file, and the map had `before` entries and has `after`.
fn report(map: &str, rows: u64, [keys, before, after]: [u64; 3]) {
    let repeats = rows.saturating_sub(keys);
    let overwritten = match keys + before - after {
        0 => String::new(),
        count => format!(", {} overwritten", counted(count, "entry", "entries")),
    };
    output::note(format_args!(
        "loaded {} into {}: {}{}{overwritten}, {} in the map",
        counted(rows, "row", "rows"),
        excerpt(map),
        counted(repeats, "repeated key", "repeated keys"),
        if repeats > 0 { " (the last wins)" } else { "" },
        counted(after, "entry", "entries"),
    ));
}

/// A file in which every row can be loaded.
struct Checked {
    rows: u64,
    notes: Vec<String>,
    staged: Staged,
}

/// A pass that writes nothing, and leaves the input at its start.
fn check(args: &Args, notations: &Notations, input: &mut Input) -> Outcome<Checked> {
    let reader = progress::bytes("reading", input.len()).wrap_read(&*input);
    let mut staged = Staged::new();
    let (rows, notes) = each_entry(args, notations, input, reader, |key, value| {
        staged.push(key, value);
        Ok(())
    })?;
    input.rewind()?;
    progress::during("sorting", || staged.sort());
    Ok(Checked {
        rows,
        notes,
        staged,
    })
}

/// Inserts the rows one by one, counting them in `written`. Returns the number of distinct keys.
fn insert_each(
    args: &Args,
    notations: &Notations,
    input: &Input,
    map: &Map<[u8], [u8]>,
    written: &mut u64,
) -> Outcome<u64> {
    let mut distinct = (!map.is_empty()).then(DistinctKeys::default);
    let reader = progress::bytes("loading", input.len()).wrap_read(input);
    each_entry(args, notations, input, reader, |key, value| {
        map.insert(key, value)?;
        distinct.iter_mut().for_each(|it| it.add(key));
        *written += 1;
        Ok(())
    })?;
    Ok(distinct.map_or(map.len(), DistinctKeys::count))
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
    let options = CsvOptions {
        keeps_spaces: notations.key.is_verbatim(),
        ..args.csv.options()
    };
    let mut table =
        CsvTable::open(reader, &wanted, &options).map_err(|error| input.failure(error))?;
    let (line, width) = table.extent();
    if args.value.is_none() && width > MAX_COLUMNS {
        return Err(input.failure(format_args!(
            "line {line}: more columns than the limit of {MAX_COLUMNS} for a whole row; pass --value"
        )));
    }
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

/// Cleans up after a failed write, and says what became of the rows that were `written` before it.
fn abandon(pool: &Pool, map: &str, is_new: bool, written: u64, rows: u64) -> String {
    let dropped = is_new && pool.drop_index(map).is_ok();
    match pool.sync() {
        Ok(()) if dropped || written == 0 => "nothing was loaded".into(),
        Ok(()) => format!("{written} of {rows} rows went in, and they stay in the map"),
        Err(_) if written == 0 => "the map has all of the rows or none".into(),
        Err(_) => format!("{written} of {rows} rows went in, but they may not all have been saved"),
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
