//! Columns of a CSV file as typed rows.
//!
//! Types are worked out from every value, and every value is checked against its type, before the
//! first row is handed out. So a bad file is refused before a pool is touched.

use std::path::Path;

use remanent::MAX_KEY_BYTES;
use remanent::table::{Cell, Column, Inference, TextFormat};

use crate::csv_args::MAX_COLUMNS;
use crate::csv_input::{CsvOptions, CsvTable, Row, excerpt, find_column, split_quoted, suggestion};
use crate::failure::{Failure, Outcome};
use crate::input::Input;
use crate::output::{self, counted};
use crate::progress;

/// A `--type COL=TYPE` argument.
#[derive(Clone)]
pub struct GivenType {
    column: String,
    format: TextFormat,
}

impl std::str::FromStr for GivenType {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (column, format) = text
            .rsplit_once('=')
            .ok_or("write COL=TYPE, such as zip=text")?;
        Ok(Self {
            column: column.trim().into(),
            format: format.trim().parse().map_err(|error| format!("{error}"))?,
        })
    }
}

/// Parses the items of a list separated by commas. A name that has one goes in double quotes, as in CSV.
pub fn list<T, E>(mut text: &str, parse: impl Fn(&str) -> Result<T, E>) -> Result<Box<[T]>, E> {
    let mut items = Vec::new();
    loop {
        let (name, rest) =
            split_quoted(text.trim_start(), ('"', '"')).unwrap_or((String::new(), text));
        let (end, next) = rest.split_once(',').unzip();
        items.push(parse(&(name + end.unwrap_or(rest)))?);
        match next {
            Some(next) => text = next,
            None => return Ok(items.into()),
        }
    }
}

/// A name as `list` reads it.
fn list_item(name: &str) -> String {
    match name.contains([',', '"']) {
        true => format!("\"{}\"", name.replace('"', "\"\"")),
        false => name.into(),
    }
}

pub struct TypedTable {
    input: Input,
    options: CsvOptions,
    columns: Vec<Column>,
    formats: Vec<TextFormat>,
    remarks: Vec<Option<String>>,
    missing: Vec<u64>,
    notes: Vec<String>,
    rows: u64,
}

impl TypedTable {
    pub fn open(
        file: &Path,
        options: CsvOptions,
        names: &[String],
        given: &[GivenType],
    ) -> Outcome<Self> {
        let names: Vec<&str> = names.iter().map(|name| name.trim()).collect();
        let mut inferences = inferences(&names, given)?;
        let input = Input::open_twice(file)?;
        let reader = progress::bytes("checking", input.len()).wrap_read(&input);
        let mut table =
            CsvTable::open(reader, &names, &options).map_err(|error| input.failure(error))?;
        let (places, mut rows) = (table.columns().to_vec(), 0);
        while let Some(row) = table.next_row().map_err(|error| input.failure(error))? {
            for ((inference, &place), name) in inferences.iter_mut().zip(&places).zip(&names) {
                let text = row.field(place);
                if text.len() > MAX_KEY_BYTES {
                    let cause = format!(
                        "a value of {} bytes is past the limit of {MAX_KEY_BYTES} bytes",
                        text.len()
                    );
                    return Err(refusal(&input, row, name, cause));
                }
                inference.observe(text, row.line());
            }
            rows += 1;
        }
        let has_commas = |it: &Inference| {
            it.format()
                .is_ok_and(|it| it.to_string().ends_with(":comma"))
        };
        if table.separator() == b';' || inferences.iter().any(has_commas) {
            inferences = inferences
                .into_iter()
                .map(Inference::expect_decimal_commas)
                .collect();
        }
        let mut notes = table.notes();
        drop(table);
        for (inference, name) in inferences.iter().zip(&names) {
            notes.extend(inference.warnings().into_iter().map(|(doubt, format)| {
                let (column, name) = (excerpt(name), list_item(name));
                format!("warning: column {column}: {doubt}; if that is wrong, give --type {name}={format}")
            }));
        }

        let formats = inferences.iter().zip(&names).map(|(inference, name)| {
            let name = excerpt(name);
            (inference.format()).map_err(|cause| {
                input.failure(format_args!("column {name}: {cause} (--type COL=TYPE)"))
            })
        });
        let formats = formats.collect::<Outcome<Vec<_>>>()?;
        let columns = names
            .iter()
            .zip(&formats)
            .map(|(&name, it)| Column::new(name, it.column_type()));
        let mut typed = Self {
            columns: columns.collect(),
            formats,
            remarks: inferences.iter().map(Inference::remark).collect(),
            missing: Vec::new(),
            input,
            options,
            notes,
            rows,
        };
        if !given.is_empty() {
            typed.each_row(|_| Ok(()))?;
        }
        Ok(typed)
    }

    pub fn columns(&self) -> &[Column] {
        &self.columns
    }

    /// Visits the data rows in order. The first is row 1.
    pub fn each_row(&mut self, mut visit: impl FnMut(&[Cell]) -> Outcome) -> Outcome {
        self.input.rewind()?;
        let input = &self.input;
        let names: Vec<&str> = self
            .columns
            .iter()
            .map(|column| column.name.as_str())
            .collect();
        let reader = progress::bytes("reading", input.len()).wrap_read(input);
        let mut table =
            CsvTable::open(reader, &names, &self.options).map_err(|error| input.failure(error))?;
        let (places, mut cells, mut rows) = (table.columns().to_vec(), Vec::new(), 0);
        self.missing = vec![0; names.len()];
        while let Some(row) = table.next_row().map_err(|error| input.failure(error))? {
            cells.clear();
            for (at, format) in self.formats.iter().enumerate() {
                let cell = format.read(row.field(places[at]));
                cells.push(cell.map_err(|cause| refusal(input, row, names[at], cause))?);
                self.missing[at] += u64::from(cells[at] == Cell::Missing);
            }
            visit(&cells)?;
            rows += 1;
        }
        match rows == self.rows {
            true => Ok(()),
            false => Err(input.failure("it changed while it was being read")),
        }
    }

    /// Tells the user how the file was read, once it has become the index `name`.
    pub fn report(&self, name: &str) {
        self.notes.iter().for_each(output::note);
        output::note(format_args!(
            "indexed {} as {}",
            counted(self.rows, "row", "rows"),
            excerpt(name)
        ));
        for (at, column) in self.columns.iter().enumerate() {
            let mut line = format!("  {}: {}", column.name, self.formats[at]);
            if let Some(missing @ 1..) = self.missing.get(at) {
                line += &format!(", {missing} missing");
            }
            if let Some(remark) = &self.remarks[at] {
                line += &format!(" ({remark})");
            }
            output::note(line);
        }
    }
}

fn refusal(input: &Input, row: &Row, column: &str, cause: impl std::fmt::Display) -> Failure {
    input.failure(format_args!(
        "line {}: column {}: {cause}",
        row.line(),
        excerpt(column)
    ))
}

fn inferences(names: &[&str], given: &[GivenType]) -> Outcome<Vec<Inference>> {
    if names.len() > MAX_COLUMNS {
        return Err(Failure::new(format_args!(
            "--columns names {} columns, over the limit of {MAX_COLUMNS}",
            names.len()
        )));
    }
    if let Some(at) = (0..names.len()).find(|&at| names[..at].contains(&names[at])) {
        return Err(Failure::new(format_args!(
            "--columns names {} twice",
            excerpt(names[at])
        )));
    }
    let mut inferences = vec![Inference::default(); names.len()];
    for GivenType { column, format } in given {
        let at = find_column(names.iter().copied(), column).ok_or_else(|| {
            let nearest = suggestion(names.iter().copied(), column);
            let (column, names) = (excerpt(column), names.join(","));
            Failure::new(format_args!(
                "--type names {column}, which is not among --columns {names}{nearest}"
            ))
        })?;
        inferences[at] = Inference::default().given(*format);
    }
    Ok(inferences)
}
