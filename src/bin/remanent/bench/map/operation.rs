//! The kinds of operation in a mix.

use super::values::ValueLayout;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    Read,
    Update,
    Insert,
    Remove,
    Scan,
    ReadModifyWrite,
}

impl Operation {
    pub const ALL: [(&str, Self); 6] = [
        ("read", Self::Read),
        ("update", Self::Update),
        ("insert", Self::Insert),
        ("remove", Self::Remove),
        ("scan", Self::Scan),
        ("rmw", Self::ReadModifyWrite),
    ];

    pub fn name(self) -> &'static str {
        Self::ALL[self as usize].0
    }

    pub fn writes_value(self) -> bool {
        matches!(self, Self::Insert | Self::Update | Self::ReadModifyWrite)
    }

    /// An update of one field among several has to read the others.
    pub fn reads_value(self, values: ValueLayout) -> bool {
        matches!(self, Self::Read | Self::ReadModifyWrite)
            || self == Self::Update && values.fields > 1
    }
}
