//! XML read within limits, into a tree that resolves namespaces and leaves out comments and processing instructions.

mod cost;
mod reader;
mod tree;

use std::borrow::Cow;

pub use tree::{Document, Element};

/// Bounds on the shape of a document.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct XmlLimits {
    /// Levels of nesting.
    pub depth: usize,
    /// Attributes on one element, apart from namespace declarations.
    pub attributes: usize,
    /// Namespace declarations in scope.
    pub namespaces: usize,
}

impl Default for XmlLimits {
    fn default() -> XmlLimits {
        XmlLimits { depth: 64, attributes: 256, namespaces: 256 }
    }
}

/// Why a document was not read.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum XmlError {
    /// Past the limit of this name.
    #[error("the XML goes past the limit {name} ({limit})")]
    Limit { name: &'static str, limit: usize },
    #[error(
        "the XML is too costly to canonicalize, for its namespaces or its number of distinct names"
    )]
    TooCostly,
    #[error("the XML has a DOCTYPE, which is never accepted")]
    Doctype,
    #[error("the XML ends before its root element is closed")]
    Truncated,
    #[error("the XML is not well-formed: {0}")]
    Malformed(String),
    #[error("reading failed: {0}")]
    Io(String),
}

impl XmlError {
    /// Parser errors quote the input, so they are cut short.
    fn malformed(problem: impl ToString) -> XmlError {
        XmlError::Malformed(problem.to_string().chars().take(200).collect())
    }
}

/// Escapes text for an element or a quoted attribute, so that a parser reads back the same characters.
pub fn escape(text: &str) -> Cow<'_, str> {
    let escaped = quick_xml::escape::escape(text);
    if escaped.contains(['\t', '\n', '\r']) {
        escaped.replace('\t', "&#9;").replace('\n', "&#10;").replace('\r', "&#13;").into()
    } else {
        escaped
    }
}

/// The text from after its XML declaration. Once decoded, the encoding that it names no longer applies.
pub(crate) fn without_declaration(text: &str) -> &str {
    let text = text.trim_start_matches(['\u{feff}', ' ', '\t', '\r', '\n']);
    match text.strip_prefix("<?xml").and_then(|rest| rest.split_once("?>")) {
        Some((declaration, rest)) if declaration.starts_with([' ', '\t', '\r', '\n']) => {
            rest.trim_ascii_start()
        }
        _ => text,
    }
}
