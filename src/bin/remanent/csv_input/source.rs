//! Turns the input into bytes in which ASCII stands for itself: drops a byte-order mark,
//! converts UTF-16 or a named encoding to UTF-8, and refuses formats that are often mistaken for CSV.

use std::io::{self, Chain, Cursor, ErrorKind, Read};

use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};

use super::error::{Cause, CsvError};

const HEAD_BYTES: u64 = 512;
const CHUNK_BYTES: usize = 32 << 10;

const OTHER_FORMATS: [(&[u8], &str); 7] = [
    (b"PK\x03\x04", "a binary zip archive or workbook"),
    (b"\xd0\xcf\x11\xe0", "a binary Office file"),
    (b"\x1f\x8b", "a binary gzip file"),
    (b"\x28\xb5\x2f\xfd", "a binary zstd file"),
    (b"%PDF-", "a PDF file"),
    (b"\xff\xfe\0\0", "UTF-32"),
    (b"\0\0\xfe\xff", "UTF-32"),
];

pub struct TextSource<R> {
    input: Chain<Cursor<Vec<u8>>, R>,
    transcoder: Option<Transcoder>,
}

impl<R: Read> TextSource<R> {
    /// A byte-order mark is believed before the encoding that is `given`.
    pub fn new(mut input: R, given: Option<&'static Encoding>) -> Result<Self, CsvError> {
        let mut head = Vec::new();
        let read = input.by_ref().take(HEAD_BYTES).read_to_end(&mut head);
        read.map_err(|error| Cause::Io(error).at(1))?;
        if let Some((_, name)) = OTHER_FORMATS.iter().find(|(m, _)| head.starts_with(m)) {
            return Err(Cause::Format(name).at(1));
        }
        let expected = match (given, unmarked(&head)) {
            // The label `utf-16` stands for the first, and says nothing of the order.
            (Some(given), found) if given != UTF_16LE || found != UTF_16BE => given,
            (_, found) => found,
        };
        let (encoding, mark_bytes) = Encoding::for_bom(&head).unwrap_or((expected, 0));
        head.drain(..mark_bytes);
        Ok(Self {
            input: Cursor::new(head).chain(input),
            transcoder: (encoding != UTF_8 || given.is_some()).then(|| Transcoder {
                decoder: encoding.new_decoder_without_bom_handling(),
                decoded: Cursor::default(),
                end: None,
            }),
        })
    }
}

/// UTF-16 without a mark shows as a zero in every other byte, as long as it is mostly Latin.
fn unmarked(head: &[u8]) -> &'static Encoding {
    let mostly_text = |low: usize| {
        let is_text = |unit: &&[u8]| unit[1 - low] == 0 && matches!(unit[low], 9 | 10 | 13 | 32..);
        head.chunks_exact(2).filter(is_text).count() > head.len() / 4
    };
    match (mostly_text(0), mostly_text(1)) {
        (true, _) => UTF_16LE,
        (_, true) => UTF_16BE,
        _ => UTF_8,
    }
}

impl<R: Read> Read for TextSource<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        match &mut self.transcoder {
            Some(transcoder) => transcoder.read(&mut self.input, out),
            None => self.input.read(out),
        }
    }
}

struct Transcoder {
    decoder: Decoder,
    decoded: Cursor<Vec<u8>>,
    /// Held back until the text before it has been read, so that an error gets the right line.
    end: Option<End>,
}

enum End {
    Clean,
    Malformed,
}

impl Transcoder {
    fn read(&mut self, input: &mut impl Read, out: &mut [u8]) -> io::Result<usize> {
        loop {
            match (self.decoded.read(out)?, &self.end) {
                (0, None) => self.decode_chunk(input)?,
                (0, Some(End::Malformed)) => {
                    let cause = match self.decoder.encoding().name() {
                        "UTF-16LE" | "UTF-16BE" => "the UTF-16 text is damaged or cut short".into(),
                        name => format!("the text is not valid {name}; check --encoding"),
                    };
                    return Err(io::Error::new(ErrorKind::InvalidData, cause));
                }
                (count, _) => return Ok(count),
            }
        }
    }

    fn decode_chunk(&mut self, input: &mut impl Read) -> io::Result<()> {
        let mut chunk = [0; CHUNK_BYTES];
        let count = input.read(&mut chunk)?;
        // A byte becomes at most three, and a character may be pending from the last chunk.
        let mut text = vec![0; 3 * count + 16];
        let (result, _, written) =
            self.decoder
                .decode_to_utf8_without_replacement(&chunk[..count], &mut text, count == 0);
        text.truncate(written);
        self.decoded = Cursor::new(text);
        self.end = match result {
            DecoderResult::InputEmpty => (count == 0).then_some(End::Clean),
            _ => Some(End::Malformed),
        };
        Ok(())
    }
}
