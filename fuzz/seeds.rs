//! Valid pools, and the damage that a fuzzer's input does to them.

use remanent::Pool;

use crate::image;

struct Seed {
    image: Vec<u8>,
    /// Where the words that are not zero are. Most edits go there.
    occupied: Vec<usize>,
}

/// One pool closed and crashed, on both media, so that one seed has a journal to replay.
pub struct Seeds([Seed; 4]);

impl Seeds {
    pub fn of(fill: impl Fn(&Pool)) -> Self {
        Self(std::array::from_fn(|variant| {
            let image = image(variant & 1 != 0, variant & 2 != 0, &fill);
            let occupied = (0..image.len())
                .step_by(8)
                .filter(|&at| image[at..at + 8] != [0; 8])
                .collect();
            Seed { image, occupied }
        }))
    }

    /// The seed that the two low switches pick, after edits of twelve bytes each: kind, place (3)
    /// and operand (8).
    pub fn edited(&self, switches: u8, edits: &[u8]) -> Vec<u8> {
        edited(&self.0[usize::from(switches % 4)], edits)
    }
}

fn edited(seed: &Seed, edits: &[u8]) -> Vec<u8> {
    let mut image = seed.image.clone();
    let mut len = image.len();
    for &[kind, low, middle, high, ref operand @ ..] in edits.as_chunks::<12>().0 {
        let pick = |place: usize| seed.occupied[place % seed.occupied.len()];
        let place = u32::from_le_bytes([low, middle, high, 0]) as usize;
        let at = if kind < 224 {
            pick(place)
        } else {
            place * 8 % image.len()
        };
        let word_at = |at: usize| u64::from_le_bytes(*image[at..].first_chunk().unwrap());
        let (old, operand) = (word_at(at), u64::from_le_bytes(*operand));
        let new = match kind % 8 {
            0 => operand,
            1 | 2 => old ^ 1 << (operand % 64),
            3 => old.wrapping_add((operand as i8 as u64) << ((operand >> 8) % 64)),
            4 => word_at(pick(operand as usize)),
            5 => old & !0xffff_ffff | pick(operand as usize) as u64 & !1023,
            6 => {
                let from = pick(operand as usize) & !63;
                image.copy_within(from..from + 64, at & !63);
                continue;
            }
            _ if kind == u8::MAX => {
                len = at;
                continue;
            }
            _ => 0,
        };
        image[at..at + 8].copy_from_slice(&new.to_le_bytes());
    }
    image.truncate(len);
    image
}
