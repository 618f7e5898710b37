//! An assertion's Conditions, apart from their times (core, section 2.5).

use samlward_xmlsec::Element;

use crate::refusal::{Checked, Reason, Refusal, listed};
use crate::uris::ASSERTION;

const SCHEMA_INSTANCE: &str = "http://www.w3.org/2001/XMLSchema-instance";

/// Each element that is understood, its parent and its attributes. OneTimeUse and ProxyRestriction always hold here,
/// since an assertion is used once and never passed on.
const UNDERSTOOD: [(&str, &str, &[&str]); 6] = [
    ("Conditions", "Assertion", &["NotBefore", "NotOnOrAfter"]),
    ("AudienceRestriction", "Conditions", &[]),
    ("Audience", "AudienceRestriction", &[]),
    ("OneTimeUse", "Conditions", &[]),
    ("ProxyRestriction", "Conditions", &["Count"]),
    ("Audience", "ProxyRestriction", &[]),
];

/// Core 2.5.1.4: every restriction must hold, and within one any audience will do.
pub(super) fn check_audience<'a>(
    conditions: Option<Element<'a>>,
    entity_id: &str,
) -> Checked<Element<'a>> {
    let refusal = |problem, received: String| {
        let fix = "At the IdP, set the audience (entity ID) to the expected value, or set the app's entity_id.";
        Refusal::new(Reason::AudienceMismatch, problem, fix).values(entity_id, received)
    };
    let conditions = conditions
        .filter(|conditions| conditions.child(ASSERTION, "AudienceRestriction").is_some())
        .ok_or_else(|| refusal("the assertion has no AudienceRestriction", listed([])))?;
    for restriction in conditions.children_named(ASSERTION, "AudienceRestriction") {
        let audiences = || {
            restriction
                .children_named(ASSERTION, "Audience")
                .map(|audience| audience.text().trim_ascii())
        };
        if !audiences().any(|audience| audience == entity_id.trim_ascii()) {
            return Err(refusal("the assertion is for another audience", listed(audiences())));
        }
    }
    Ok(conditions)
}

/// Core 2.5.1.1: an element or attribute that is not understood leaves validity unknown.
pub(super) fn check_understood(conditions: Element<'_>) -> Checked<()> {
    let Some(unknown) =
        std::iter::once(conditions).chain(conditions.descendants()).find_map(unknown_part)
    else {
        return Ok(());
    };
    let fix = "At the IdP, remove this condition for this app.";
    Err(Refusal::new(
        Reason::Malformed,
        "the assertion has a condition that is not understood",
        fix,
    )
    .values("times, AudienceRestriction, OneTimeUse, ProxyRestriction", unknown))
}

fn unknown_part(element: Element<'_>) -> Option<String> {
    let parent = element.parent().map(Element::name);
    let known = UNDERSTOOD.iter().find(|it| element.is(ASSERTION, it.0) && parent == Some(it.1));
    let Some((own_name, _, attributes)) = known else { return Some(format!("{element:?}")) };
    // Some XML libraries spell out the type that the schema gives anyway. Any other is an extension, unless it only holds text.
    let is_own_type = |value: &str| {
        let name = value.trim_ascii().rsplit(':').next().unwrap_or_default();
        *own_name == "Audience" || name.strip_suffix("Type") == Some(own_name)
    };
    let (_, name, value) = element.attributes().find(|attribute| match *attribute {
        ("", name, _) => !attributes.contains(&name),
        (SCHEMA_INSTANCE, "type", value) => !is_own_type(value),
        _ => true,
    })?;
    Some(format!("{name}={value:?} on {own_name}"))
}
