//! Choosing the conditions and the order that the key can serve.

use crate::edge::{Constraint, Operator, Planner};
use crate::schema::{KeyColumn, Schema};

/// What SQLite assumes of a table that has not been analysed, and of one value of a column.
const TABLE_ROWS: f64 = 1e6;
const ROWS_A_VALUE: f64 = 10.0;
/// By how much one bound is taken to narrow a search.
const BOUND_DIVISOR: f64 = 4.0;

/// Its arguments are the values of the equal columns, and then the bounds of the next one.
#[derive(Default, PartialEq)]
pub struct Plan {
    /// How many of the key's first columns are given.
    pub equal: usize,
    /// Which of them are given lists. If SQLite went through a list itself, it would compare text
    /// by other rules, and rows would not be written in the key's order.
    pub lists: Vec<usize>,
    pub bounds: Vec<Operator>,
    pub backward: bool,
    /// Whether one row was promised, though a number may match several texts.
    pub is_hopeful: bool,
    /// The order that was promised: places in the key, and whether each descends.
    pub order: Vec<(usize, bool)>,
}

impl Plan {
    /// Answers the planner, and estimates the rows.
    pub fn choose(schema: &Schema, planner: &mut Planner, may_hope: bool) -> (Self, f64) {
        let (constraints, mut plan) = (planner.constraints(), Self::default());
        let find = |part: &KeyColumn, is_wanted: &dyn Fn(Operator) -> bool| {
            let on_column =
                |it: &&Constraint| (it.column, it.collation) == (part.column, part.collation);
            (constraints.iter().filter(on_column).copied()).find(|it| is_wanted(it.operator))
        };
        let mut is_exact = true;
        for part in &schema.key {
            let column = &schema.columns[part.column];
            let equal = find(part, &|it| matches!(it, Operator::Equal | Operator::Is));
            let list = find(part, &|it| it == Operator::In).filter(|_| equal.is_none());
            plan.lists.extend(list.map(|_| plan.equal));
            // A search may leave out all from the second list on, if there are too many combinations.
            let is_sure = column.affinity.is_numeric() && plan.lists.len() < 2;
            let Some(equal) = equal.or(list) else {
                let bounds = [Operator::is_lower_bound, Operator::is_upper_bound];
                for bound in bounds.iter().filter_map(|side| find(part, side)) {
                    plan.bounds.push(bound.operator);
                    planner.take(bound, &column.name, is_sure);
                }
                break;
            };
            planner.take(equal, &column.name, is_sure);
            is_exact &= column.affinity.is_numeric();
            plan.equal += 1;
        }

        let is_whole = plan.equal == schema.key.len();
        let is_one_key = is_whole && plan.lists.is_empty();
        let is_one_row = is_one_key && is_exact;
        // An update can be started again if this proves wrong. A query may have returned rows by then.
        plan.is_hopeful =
            is_one_key && !is_exact && may_hope && planner.is_for_update(schema.columns.len());
        if is_one_row || plan.is_hopeful {
            planner.promise_one_row();
        }
        if is_one_row || plan.follow(schema, &planner.order()).is_some() {
            planner.take_order();
        }
        let rows = match plan.equal {
            0 => TABLE_ROWS,
            _ if is_whole => 1.0,
            equal => ROWS_A_VALUE * (1.0 + 1.0 / equal as f64),
        };
        let values = ROWS_A_VALUE.powi(plan.lists.len() as i32);
        let divisor = BOUND_DIVISOR
            .powi(plan.bounds.len().pow(2) as i32)
            .min(rows / 2.0);
        (plan, values * rows / divisor.max(1.0))
    }

    /// Takes on an order, if a scan in one direction gives it.
    fn follow(&mut self, schema: &Schema, terms: &[(usize, bool)]) -> Option<()> {
        let is_fixed = |place: &usize| *place < self.equal && !self.lists.contains(place);
        let mut free = (0..schema.key.len()).filter(|place| !is_fixed(place));
        let (mut backward, mut order) = (None, Vec::new());
        for &(column, descending) in terms {
            let place = schema.key.iter().position(|part| part.column == column)?;
            let part = schema.key[place];
            if part.collation != schema.columns[column].collation {
                return None;
            }
            let is_against = descending != part.descending;
            if !is_fixed(&place)
                && (free.next() != Some(place) || *backward.get_or_insert(is_against) != is_against)
            {
                return None;
            }
            order.push((place, descending));
        }
        (self.backward, self.order) = (backward == Some(true), order);
        Some(())
    }
}
