//! Which identity headers an app gets, and which names a client may not use.

mod value;

use http::HeaderName;

pub(crate) use value::HeaderValues;

use crate::settings::{AppSettings, JwtSettings};

/// One entry under `headers`.
#[derive(Clone, Debug)]
pub struct HeaderSpec {
    pub name: HeaderName,
    pub field: Field,
    pub encoding: Encoding,
    /// Patterns in which `*` stands for any text. Empty keeps every item.
    pub only: Vec<String>,
}

/// What a header carries.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Field {
    Username,
    Email,
    Emails,
    FullName,
    Groups,
    Admin,
    Id,
    NameId,
    Idp,
    PublicKeys,
    GpgKeys,
    Attribute(String),
}

/// How text is written into a header.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Encoding {
    #[default]
    Utf8,
    Percent,
    Base64,
}

impl Field {
    /// Every field but [`Field::Attribute`], by its name in the configuration.
    pub const NAMED: [(&str, Field); 11] = [
        ("username", Self::Username),
        ("email", Self::Email),
        ("emails", Self::Emails),
        ("full_name", Self::FullName),
        ("groups", Self::Groups),
        ("admin", Self::Admin),
        ("id", Self::Id),
        ("name_id", Self::NameId),
        ("idp", Self::Idp),
        ("public_keys", Self::PublicKeys),
        ("gpg_keys", Self::GpgKeys),
    ];

    /// Whether the field can have several values.
    pub fn is_list(&self) -> bool {
        matches!(
            self,
            Self::Emails | Self::Groups | Self::PublicKeys | Self::GpgKeys | Self::Attribute(_)
        )
    }
}

/// The headers of an app that configures none.
pub fn default_headers() -> Vec<HeaderSpec> {
    let defaults = [
        ("x-forwarded-user", Field::Username),
        ("x-forwarded-email", Field::Email),
        ("x-forwarded-emails", Field::Emails),
        ("x-forwarded-name", Field::FullName),
        ("x-forwarded-groups", Field::Groups),
        ("x-forwarded-admin", Field::Admin),
    ];
    let spec = |(name, field)| {
        let name = HeaderName::from_static(name);
        HeaderSpec { name, field, encoding: Encoding::Utf8, only: Vec::new() }
    };
    defaults.map(spec).into()
}

/// The app's own identity headers, then the default ones that it does not use: a backend may
/// still believe those.
pub fn identity_header_names(app: &AppSettings) -> Vec<HeaderName> {
    let own = app.headers.iter().map(|spec| spec.name.clone());
    let jwt = app.jwt.iter().map(|jwt| jwt.header.clone());
    let defaults = default_headers().into_iter().map(|spec| spec.name);
    let mut names: Vec<HeaderName> = Vec::new();
    for name in own.chain(jwt).chain(defaults).chain([JwtSettings::default().header]) {
        if !names.iter().any(|known| is_spelling_of(name.as_str(), known.as_str())) {
            names.push(name);
        }
    }
    names
}

/// Whether two lower-case names differ in punctuation at most. CGI and its heirs turn it all
/// into `_`, so `X_Forwarded_User` reads as `X-Forwarded-User` there.
pub fn is_spelling_of(name: &str, known: &str) -> bool {
    let alike =
        |(a, b): (u8, u8)| a == b || !(a.is_ascii_alphanumeric() || b.is_ascii_alphanumeric());
    name.len() == known.len() && name.bytes().rev().zip(known.bytes().rev()).all(alike)
}

/// The customary spelling, by which some old backends look a header up.
pub fn in_title_case(name: &HeaderName) -> String {
    let mut spelled = String::new();
    for letter in name.as_str().chars() {
        let begins_word = spelled.is_empty() || spelled.ends_with('-');
        spelled.push(if begins_word { letter.to_ascii_uppercase() } else { letter });
    }
    spelled
}
