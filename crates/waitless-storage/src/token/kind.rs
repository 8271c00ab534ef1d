//! The twelve kinds of token.

use std::fmt;

/// What a [`Token`](super::Token) is. The text of markup is raw: not folded, and in its own case.
///
/// # Progress
///
/// Wait-free: a plain value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[doc(alias = "token_type")]
#[non_exhaustive]
pub enum TokenKind {
    /// A run of Alphabetic characters, folded.
    Alpha,
    /// A run of numeric characters, folded.
    Numeric,
    /// `<name ...>`; the text is the name.
    #[doc(alias = "xml_start_tag")]
    XmlStartTag,
    /// `<name .../>`; the text is the name.
    #[doc(alias = "xml_empty_tag")]
    XmlEmptyTag,
    /// `</name>`; the text is the name.
    #[doc(alias = "xml_end_tag")]
    XmlEndTag,
    /// `<!--text-->`.
    #[doc(alias = "xml_comment")]
    XmlComment,
    /// `<![CDATA[text]]>`.
    #[doc(alias = "xml_cdata")]
    XmlCdata,
    /// `<!text>`, such as a DOCTYPE or an ELEMENT; the text includes the keyword.
    #[doc(alias = "xml_definition")]
    XmlDefinition,
    /// `<![text[`, the opening of a conditional section. Its body is tokenized as usual.
    #[doc(alias = "xml_conditional")]
    XmlConditional,
    /// `<?text?>`.
    #[doc(alias = "xml_processing_instruction")]
    XmlProcessingInstruction,
    /// Any other character, or a byte that is not UTF-8. An ASCII character is its own text; the
    /// rest are folded, which usually leaves nothing.
    Other,
    /// The end of the input; the text is empty.
    Eof,
}

impl TokenKind {
    /// JASS's name for the kind: `"alpha"`, `"xml_start_tag"` and so on.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Alpha => "alpha",
            Self::Numeric => "numeric",
            Self::XmlStartTag => "xml_start_tag",
            Self::XmlEmptyTag => "xml_empty_tag",
            Self::XmlEndTag => "xml_end_tag",
            Self::XmlComment => "xml_comment",
            Self::XmlCdata => "xml_cdata",
            Self::XmlDefinition => "xml_definition",
            Self::XmlConditional => "xml_conditional",
            Self::XmlProcessingInstruction => "xml_processing_instruction",
            Self::Other => "other",
            Self::Eof => "eof",
        }
    }
}

impl fmt::Display for TokenKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
