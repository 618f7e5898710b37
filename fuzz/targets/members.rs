//! Whatever a member has its federation sign, it speaks for no domain that only another member lists.
#![no_main]

use std::collections::HashSet;
use std::slice::from_ref;

use samlward_fixtures::Metadata;
use samlward_fuzz::{APP, IDP, NOW, SSO, prepare};
use samlward_identity::Scopes;
use samlward_saml::{Aggregate, Hash, Limits, MetadataOptions};

const OTHERS: &str = "south.example";

fn seeds() -> Vec<String> {
    let of_entity = "<md:Extensions><EntityAttributes xmlns='urn:oasis:names:tc:SAML:metadata:attribute'>\
         <Attribute xmlns='urn:oasis:names:tc:SAML:2.0:assertion' Name='http://macedir.org/entity-category'>\
         <AttributeValue>urn:a</AttributeValue></Attribute></EntityAttributes></md:Extensions><md:IDPSSODescriptor";
    let of_role = r"<md:Extensions xmlns:s='urn:mace:shibboleth:metadata:1.0'><s:Scope>north.example</s:Scope>
         <s:Scope regexp='true'>^(.+\.)?(north|south)\.example$|[a-z]{1,9}\.south\.example</s:Scope>
         <UIInfo xmlns='urn:oasis:names:tc:SAML:metadata:ui'><DisplayName xml:lang='en'>North</DisplayName></UIInfo>
         </md:Extensions><md:ArtifactResolutionService Binding='urn:oasis:names:tc:SAML:2.0:bindings:SOAP'
         Location='https://idp.example.com/resolve' index='1'/><md:KeyDescriptor";
    let plain = Metadata::new(IDP, SSO).slo(SSO).xml();
    let full =
        plain.replace("<md:IDPSSODescriptor", of_entity).replace("<md:KeyDescriptor", of_role);
    vec![plain, full]
}

libfuzzer_sys::fuzz_target!(init: prepare(seeds), |entry: &str| {
    let (keys, limits) = (&APP.sp.keys[0], &Limits::default());
    let all = format!("<EntitiesDescriptor xmlns='urn:oasis:names:tc:SAML:2.0:metadata' ID='all'>{entry}</EntitiesDescriptor>");
    let Ok(signed) = samlward_xmlsec::sign_element(&all, "all", keys, Hash::Sha256) else { return };
    let signers = from_ref(keys.certificate());
    let options = MetadataOptions { entity_id: None, signers, min_hash: Hash::Sha256, min_rsa_bits: 2048, limits };
    for member in Aggregate::read(signed.as_bytes(), &options, *NOW).iter().flat_map(|it| &it.members) {
        let _ = member.metadata();
        let listed = &member.extensions.scopes;
        let scopes = Scopes::new(listed).among(HashSet::from([OTHERS.to_owned()]).into());
        let lists = |domain: &str| listed.iter().any(|it| !it.1 && it.0.eq_ignore_ascii_case(domain));
        for domain in [OTHERS, "law.south.example"] {
            assert!(!scopes.cover(&format!("bob@{domain}")) || lists(domain) || lists(OTHERS));
        }
    }
});
