//! What an IdP's metadata says beyond keys and browser endpoints.

use samlward_xmlsec::Element;

use crate::parties::is_web_url;
use crate::protocol::trimmed_attribute;
use crate::uris::{ASSERTION, ENTITY_ATTRIBUTES, METADATA, SOAP_BINDING, USER_INTERFACE};

const SHIBBOLETH: &str = "urn:mace:shibboleth:metadata:1.0";
const CATEGORY_ATTRIBUTES: [&str; 3] = [
    "http://macedir.org/entity-category",
    "http://macedir.org/entity-category-support",
    "urn:oasis:names:tc:SAML:attribute:assurance-certification",
];

/// All of it is the IdP's own text.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Extensions {
    /// Each `shibmd:Scope`, and whether it is a regular expression.
    pub scopes: Vec<(String, bool)>,
    /// The index and URL of each ArtifactResolutionService that speaks SOAP.
    pub artifact_services: Vec<(u16, String)>,
    /// Those that it is in, supports or is certified for.
    pub categories: Vec<String>,
    /// What people may know it by: its names in every language, its keywords and its domains.
    pub search_terms: Vec<String>,
}

impl Extensions {
    pub(super) fn of(role: Element<'_>) -> Extensions {
        let extensions = |namespace: &'static str, name: &'static str| {
            let holders = role.parent().into_iter().chain([role]);
            holders
                .flat_map(|it| it.children_named(METADATA, "Extensions"))
                .flat_map(move |it| it.children_named(namespace, name))
        };
        let text = |element: Element<'_>| element.text().trim().to_owned();
        let is_pattern = |it| matches!(trimmed_attribute(it, "regexp"), Some("true" | "1"));
        // They mean nothing within a role, so a federation may not vet them there.
        let categories = (role.parent().into_iter())
            .flat_map(|it| it.children_named(METADATA, "Extensions"))
            .flat_map(|it| it.children_named(ENTITY_ATTRIBUTES, "EntityAttributes"))
            .flat_map(|it| it.children_named(ASSERTION, "Attribute"))
            .filter(|it| {
                it.attribute("Name").is_some_and(|name| CATEGORY_ATTRIBUTES.contains(&name))
            })
            .flat_map(|it| it.children_named(ASSERTION, "AttributeValue"));
        let terms = extensions(USER_INTERFACE, "UIInfo")
            .chain(extensions(USER_INTERFACE, "DiscoHints"))
            .flat_map(Element::children)
            .filter(|it| matches!(it.name(), "DisplayName" | "Keywords" | "DomainHint"));
        let services = role.children_named(METADATA, "ArtifactResolutionService");
        Extensions {
            scopes: extensions(SHIBBOLETH, "Scope").map(|it| (text(it), is_pattern(it))).collect(),
            artifact_services: services.filter_map(artifact_service).collect(),
            categories: categories.map(text).collect(),
            search_terms: terms.map(text).collect(),
        }
    }
}

fn artifact_service(service: Element<'_>) -> Option<(u16, String)> {
    let url = trimmed_attribute(service, "Location").filter(|url| is_web_url(url))?;
    let index = trimmed_attribute(service, "index").and_then(|it| it.parse().ok()).unwrap_or(0);
    (trimmed_attribute(service, "Binding")? == SOAP_BINDING).then(|| (index, url.to_owned()))
}
