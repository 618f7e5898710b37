//! Where an id came from, as an account records it.
//!
//! Anyone can edit an unsigned request to ask the IdP for another NameID format, such as one that
//! holds a username of their own choosing. So each format is a source of its own.

use crate::claims::NAME_ID;

/// What an absent format means (SAML core 2.2.2).
const UNSPECIFIED: &str = "urn:oasis:names:tc:SAML:1.1:nameid-format:unspecified";

/// The source of an id that is a NameID of this format.
pub fn name_id_source(format: Option<&str>) -> String {
    let format = format.map(str::trim_ascii).filter(|format| !format.is_empty());
    format!("{NAME_ID} {}", format.unwrap_or(UNSPECIFIED))
}

/// Whether two sources give ids that may be compared. A bare `NameID` stands for any format: a link
/// that has it takes the format of its next login.
pub fn is_same_source(one: &str, other: &str) -> bool {
    let covers =
        |bare: &str, exact: &str| bare == NAME_ID && exact.split(' ').next() == Some(NAME_ID);
    one == other || covers(one, other) || covers(other, one)
}
