//! One row of a table, decoded.

#[derive(Default)]
pub struct Row {
    pub(super) line: u64,
    pub(super) text: String,
    pub(super) ends: Vec<usize>,
}

impl Row {
    /// The line of the file on which the row starts, from 1.
    pub fn line(&self) -> u64 {
        self.line
    }

    /// The field in `column`; empty beyond the row's end.
    pub fn field(&self, column: usize) -> &str {
        let Some(&end) = self.ends.get(column) else {
            return "";
        };
        let start = column.checked_sub(1).map_or(0, |before| self.ends[before]);
        &self.text[start..end]
    }

    pub(super) fn fields(&self) -> impl Iterator<Item = &str> {
        (0..self.ends.len()).map(|column| self.field(column))
    }

    /// Empties the fields for which `is_cleared` holds.
    pub(super) fn clear_fields(&mut self, is_cleared: impl Fn(&str) -> bool) {
        if !self.fields().any(&is_cleared) {
            return;
        }
        let (old, mut start) = (std::mem::take(&mut self.text), 0);
        for end in &mut self.ends {
            let field = &old[std::mem::replace(&mut start, *end)..*end];
            self.text += if is_cleared(field) { "" } else { field };
            *end = self.text.len();
        }
    }

    /// Replaces `out` with the row as a comma-separated record, quoted only where it must be.
    pub fn write_record(&self, out: &mut String) {
        out.clear();
        for (column, field) in self.fields().enumerate() {
            if column > 0 {
                out.push(',');
            }
            if field.bytes().any(|byte| b",\"\r\n".contains(&byte)) {
                out.push('"');
                out.push_str(&field.replace('"', "\"\""));
                out.push('"');
            } else {
                out.push_str(field);
            }
        }
    }
}
