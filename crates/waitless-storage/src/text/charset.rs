//! The encodings that can be decoded: those of the web, and UTF-32.

use encoding_rs::Encoding;

use crate::error::{Code, Result, fail};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Charset {
    Web(&'static Encoding),
    Utf32Le,
    Utf32Be,
}

pub(super) struct Decoded {
    pub(super) text: String,
    pub(super) damaged: bool,
}

impl Charset {
    pub(super) const UTF_8: Self = Self::Web(encoding_rs::UTF_8);
    pub(super) const UTF_16LE: Self = Self::Web(encoding_rs::UTF_16LE);
    pub(super) const UTF_16BE: Self = Self::Web(encoding_rs::UTF_16BE);
    pub(super) const WINDOWS_1252: Self = Self::Web(encoding_rs::WINDOWS_1252);
    pub(super) const ISO_2022_JP: Self = Self::Web(encoding_rs::ISO_2022_JP);

    pub(super) fn for_label(label: &[u8]) -> Option<Self> {
        if let Some(encoding) = Encoding::for_label_no_replacement(label) {
            return Some(Self::Web(encoding));
        }
        // Also common spellings that the standard leaves out, such as `latin-1` and `utf_16_le`.
        let mut bare = label.to_ascii_lowercase();
        bare.retain(u8::is_ascii_alphanumeric);
        match &bare[..] {
            b"utf32" | b"utf32le" => Some(Self::Utf32Le),
            b"utf32be" => Some(Self::Utf32Be),
            b"utf16" | b"utf16le" => Some(Self::UTF_16LE),
            b"utf16be" => Some(Self::UTF_16BE),
            b"macroman" => Some(Self::Web(encoding_rs::MACINTOSH)),
            b"cp932" | b"shiftjis" => Some(Self::Web(encoding_rs::SHIFT_JIS)),
            b"cp936" => Some(Self::Web(encoding_rs::GBK)),
            b"cp949" | b"euckr" => Some(Self::Web(encoding_rs::EUC_KR)),
            b"eucjp" => Some(Self::Web(encoding_rs::EUC_JP)),
            bare => Encoding::for_label_no_replacement(bare).map(Self::Web),
        }
    }

    pub(super) fn named(label: &str) -> Result<Self> {
        let Some(charset) = Self::for_label(label.as_bytes()) else {
            fail!(Code::UNKNOWN_ENCODING, "{label:?} is not a name like utf-8 or windows-1252");
        };
        Ok(charset)
    }

    /// The encoding whose byte-order mark `bytes` starts with.
    pub(super) fn for_mark(bytes: &[u8]) -> Option<Self> {
        match bytes {
            // Before UTF-16LE, whose mark is a prefix of this one.
            [0xFF, 0xFE, 0, 0, ..] => Some(Self::Utf32Le),
            [0, 0, 0xFE, 0xFF, ..] => Some(Self::Utf32Be),
            _ => Encoding::for_bom(bytes).map(|(encoding, _)| Self::Web(encoding)),
        }
    }

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Web(encoding) => encoding.name(),
            Self::Utf32Le => "UTF-32LE",
            Self::Utf32Be => "UTF-32BE",
        }
    }

    /// The bytes in a code unit.
    pub(super) fn width(self) -> usize {
        match self {
            Self::Utf32Le | Self::Utf32Be => 4,
            _ if self == Self::UTF_16LE || self == Self::UTF_16BE => 2,
            Self::Web(_) => 1,
        }
    }

    /// Decodes `bytes`, in place if they are UTF-8. A byte-order mark comes out as U+FEFF.
    pub(super) fn decode(self, bytes: Vec<u8>) -> Decoded {
        if self != Self::UTF_8 {
            return self.transcode(&bytes);
        }
        into_utf8(bytes)
            .map_or_else(|bytes| self.transcode(&bytes), |text| Decoded { text, damaged: false })
    }

    /// Decodes `bytes` into a new string.
    pub(super) fn transcode(self, bytes: &[u8]) -> Decoded {
        match self {
            _ if self == Self::UTF_8 => mend_utf8(bytes),
            Self::Web(encoding) => {
                let (text, damaged) = encoding.decode_without_bom_handling(bytes);
                Decoded { text: text.into_owned(), damaged }
            }
            Self::Utf32Le => utf32(bytes, u32::from_le_bytes),
            Self::Utf32Be => utf32(bytes, u32::from_be_bytes),
        }
    }
}

/// `String::from_utf8`, vectorised.
pub(super) fn into_utf8(bytes: Vec<u8>) -> Result<String, Vec<u8>> {
    if simdutf8::basic::from_utf8(&bytes).is_err() {
        return Err(bytes);
    }
    // SAFETY: the bytes have just been validated.
    Ok(unsafe { String::from_utf8_unchecked(bytes) })
}

/// Decodes UTF-8 that has flaws. A lone bad byte was most likely pasted in from Windows-1252, and
/// is read so; a character that was cut short is lost.
fn mend_utf8(bytes: &[u8]) -> Decoded {
    let (mut text, mut damaged) = (String::with_capacity(bytes.len()), false);
    let mut left = bytes.len();
    for chunk in bytes.utf8_chunks() {
        left -= chunk.valid().len() + chunk.invalid().len();
        damaged |= !chunk.invalid().is_empty();
        text.push_str(chunk.valid());
        match chunk.invalid() {
            [] => {}
            stray @ [_] if left > 0 => text.push_str(&Charset::WINDOWS_1252.transcode(stray).text),
            _ => text.push(char::REPLACEMENT_CHARACTER),
        }
    }
    Decoded { text, damaged }
}

fn utf32(bytes: &[u8], unit: fn([u8; 4]) -> u32) -> Decoded {
    let (units, rest) = bytes.as_chunks();
    let whole = units.iter().map(|&bytes| char::from_u32(unit(bytes)));
    let characters = whole.chain((!rest.is_empty()).then_some(None));
    let mut damaged = false;
    let text = characters
        .inspect(|character| damaged |= character.is_none())
        .map(|character| character.unwrap_or(char::REPLACEMENT_CHARACTER))
        .collect();
    Decoded { text, damaged }
}
