//! `idps.NAME`

use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use jiff::SignedDuration;
use samlward_gate::{BackChannel, Federation, Idp, IdpFeatures, MetadataSource, Wanted};
use samlward_identity::{AdminMode, Mapping};
use samlward_saml::{
    Binding, Certificate, Hash, Limits, Policy, TrustRoots, is_web_url, name_id_format_uri,
};
use samlward_store::LogoutMatch;
use serde::Deserialize;
use url::Url;

use crate::keys::KeyFiles;
use crate::mapping::{self, Domain};
use crate::metadata::{Feed, Origin, Overrides, Remote, Selection, SoapClient};
use crate::purpose::Loading;
use crate::scalar::{Count, Many, One, Scalar, ShortOrLong, Span, choice, get, list};
use crate::single_idp::{self, Provider, Source};
use crate::source::{ConfigError, Place};
use crate::{federation, tls};

#[derive(Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct Section {
    federation: Option<federation::Section>,
    discovery_url: Option<One<WebUrl>>,
    metadata: Option<One<String>>,
    mdq: Option<One<String>>,
    metadata_certificate: Option<Many<String>>,
    metadata_refresh: Option<One<Span>>,
    entity_id: Option<One<String>>,
    sso_url: Option<One<WebUrl>>,
    slo_url: Option<One<WebUrl>>,
    certificates: Option<Many<String>>,
    binding: Option<One<Binding>>,
    response_binding: Option<One<ByArtifact>>,
    client_certificate: Option<KeyFiles>,
    login_hint: Option<One<bool>>,
    check_scopes: Option<One<bool>>,
    name_id_format: Option<One<NameIdFormat>>,
    sign_requests: Option<One<SignRequests>>,
    wants_signed_requests: Option<One<bool>>,
    signing_algorithm: Option<One<Hash>>,
    force_authn: Option<One<bool>>,
    authn_context: Option<Many<String>>,
    outbound_logout: Option<One<bool>>,
    logout_match: Option<One<LogoutMatch>>,
    min_signature_algorithm: Option<One<Hash>>,
    min_rsa_bits: Option<One<Count>>,
    require_signed_assertions: Option<One<bool>>,
    require_encrypted_assertions: Option<One<bool>>,
    require_authenticated_encryption: Option<One<bool>>,
    validate_certificates: Option<One<bool>>,
    ca_file: Option<One<String>>,
    allow_idp_initiated: Option<One<bool>>,
    clock_skew: Option<One<SignedDuration>>,
    display_name: Option<One<String>>,
    domains: Option<Many<Domain>>,
    #[serde(default)]
    attributes: mapping::Attributes,
    #[serde(default)]
    split: mapping::Split,
    id_ignore_case: Option<One<bool>>,
    require_email: Option<One<bool>>,
    #[serde(default)]
    username: mapping::Username,
    admin: Option<mapping::Admin>,
}

pub struct Resolved<'a> {
    pub place: Place<'a>,
    pub idp: Arc<Idp>,
    pub feed: Option<Arc<Feed>>,
    pub mapping: Mapping,
    pub features: IdpFeatures,
    pub states_admin: bool,
    /// A federation's.
    pub selection: Option<Selection>,
    pub has_mdq: bool,
}

impl Resolved<'_> {
    pub fn is_federation(&self) -> bool {
        self.features.federation.is_some()
    }
}

/// Kept as written, since IdPs compare these as strings.
pub struct WebUrl(pub String);
pub struct NameIdFormat(pub String);
/// `None` is `if_wanted`.
struct SignRequests(Option<bool>);
struct ByArtifact(bool);

impl Section {
    pub fn resolve<'a>(
        mut self,
        place: &Place<'a>,
        name: String,
        loading: &Loading,
    ) -> Result<Resolved<'a>, ConfigError> {
        let roots = get(self.ca_file.take())
            .map(|file| place.at("ca_file").certificates(&file))
            .transpose()?;
        let selection = self.federation.take().and_then(federation::selection);
        self.check_keys(place, selection.is_some())?;
        let has_mdq = self.mdq.is_some();
        let overrides = self.overrides(place, roots.as_deref(), loading.limits)?;
        let (roots, mut features) = (roots.unwrap_or_default(), IdpFeatures::default());
        features.back_channel = self.back_channel(place, &roots, loading.limits)?;
        let (provider, feed) =
            self.load(place, (&name, selection.clone(), overrides, roots), &mut features, loading)?;

        let (is_federation, outbound_logout) =
            (features.federation.is_some(), get(self.outbound_logout).unwrap_or(false));
        if outbound_logout && !is_federation && provider.load().slo.is_none() {
            return Err(place
                .at("outbound_logout")
                .error("the IdP has no logout endpoint; set slo_url"));
        }
        if features.back_channel.is_some()
            && !is_federation
            && features.listing.details.load().artifact_services.is_empty()
        {
            return Err(place
                .at("response_binding")
                .error("the IdP's metadata has no ArtifactResolutionService for SOAP over https"));
        }
        features.login_hint = login_hint(get(self.login_hint), &provider.load().sso.url);
        let idp = Idp {
            display_name: get(self.display_name).unwrap_or_else(|| name.clone()),
            name,
            domains: mapping::domains(self.domains),
            allow_idp_initiated: get(self.allow_idp_initiated).unwrap_or(false),
            outbound_logout,
            provider,
            source: feed.clone().map(|feed| feed as Arc<dyn MetadataSource>),
        };
        let states_admin = self.admin.is_some() || is_federation;
        let admin = if is_federation {
            AdminMode::Manual
        } else {
            self.admin.map(mapping::admin_mode).unwrap_or_default()
        };
        features.logout_match = get(self.logout_match).unwrap_or_default();
        features.renaming = self.username.renaming();
        let mapping = Mapping {
            attributes: self.attributes.into(),
            split: self.split.into(),
            id_ignore_case: get(self.id_ignore_case).unwrap_or(false),
            require_email: get(self.require_email).unwrap_or(false),
            email_domains: None,
            username: self.username.into(),
            admin,
        };
        Ok(Resolved {
            selection,
            has_mdq,
            place: place.clone(),
            idp: Arc::new(idp),
            feed,
            mapping,
            features,
            states_admin,
        })
    }

    /// Refuses those that would do nothing, or would let one member speak for another.
    fn check_keys(&self, place: &Place, is_federation: bool) -> Result<(), ConfigError> {
        const ONE_IDP: &str =
            "describes one IdP, so a federation takes none; give that IdP an entry of its own";
        const FIXED: &str = "could let one member of a federation speak for another; remove it";
        let may_name_admins =
            !matches!(self.admin, None | Some(ShortOrLong::Short(AdminMode::Manual)));
        let (has_mdq, is_fetched) =
            (self.mdq.is_some(), self.metadata.as_ref().is_some_and(|it| it.0.contains("://")));
        let for_any = [
            (
                "mdq",
                has_mdq && self.metadata.is_some(),
                "takes the place of metadata; remove one of them",
            ),
            (
                "metadata_refresh",
                self.metadata_refresh.is_some() && !has_mdq && !is_fetched,
                "applies only to metadata from a URL; remove it",
            ),
        ];
        let by_kind = if is_federation {
            vec![
                ("entity_id", self.entity_id.is_some(), ONE_IDP),
                ("sso_url", self.sso_url.is_some(), ONE_IDP),
                ("slo_url", self.slo_url.is_some(), ONE_IDP),
                ("certificates", self.certificates.is_some(), ONE_IDP),
                ("domains", self.domains.is_some(), ONE_IDP),
                (
                    "admin",
                    may_name_admins,
                    "can only be manual, or any member of a federation could name administrators",
                ),
                (
                    "attributes",
                    self.attributes.names_a_person(),
                    "cannot set id or username in a federation, where they come from scoped identifiers",
                ),
                ("username", self.username.is_set(), FIXED),
                ("id_ignore_case", self.id_ignore_case.is_some(), FIXED),
                ("check_scopes", matches!(self.check_scopes, Some(One(false))), FIXED),
                ("federation", !has_mdq && self.metadata.is_none(), "needs metadata, or mdq"),
                (
                    "mdq",
                    has_mdq && self.discovery_url.is_none(),
                    "gives no list for people to choose from; add discovery_url",
                ),
            ]
        } else {
            vec![
                (
                    "discovery_url",
                    self.discovery_url.is_some(),
                    "is for a federation; add `federation: true`, or remove it",
                ),
                (
                    "mdq",
                    has_mdq && self.entity_id.is_none(),
                    "needs the entity_id to ask for, or `federation: true`",
                ),
            ]
        };
        match for_any.into_iter().chain(by_kind).find(|(_, is_wrong, _)| *is_wrong) {
            Some((key, _, message)) => Err(place.at(key).error(message)),
            None => Ok(()),
        }
    }

    fn load(
        &mut self,
        place: &Place,
        (name, selection, overrides, roots): (&str, Option<Selection>, Overrides, Vec<Certificate>),
        features: &mut IdpFeatures,
        loading: &Loading,
    ) -> Result<(Provider, Option<Arc<Feed>>), ConfigError> {
        let every = get(self.metadata_refresh.take())
            .map_or(Duration::from_secs(3600), |it| it.0.unsigned_abs());
        let (is_mdq, key) =
            (self.mdq.is_some(), if self.mdq.is_some() { "mdq" } else { "metadata" });
        let source = match get(self.mdq.take().or(self.metadata.take())).as_deref().map(str::trim) {
            Some(url) if is_mdq || url.contains("://") => {
                Source::Url(Remote::new(url, roots).map_err(|it| place.at(key).error(it))?)
            }
            Some(file) => Source::File(file.to_owned()),
            None => Source::Settings,
        };
        let (selection, source) = match (selection, source) {
            (Some(selection), Source::Url(service)) if is_mdq => {
                (selection, federation::Source::Queries(service))
            }
            (Some(selection), Source::Url(remote)) => {
                (selection, federation::Source::Aggregate(Origin::Url(remote)))
            }
            (Some(selection), Source::File(file)) => {
                (selection, federation::Source::Aggregate(Origin::File(place.watched(&file))))
            }
            (_, mut source) => {
                if let (Source::Url(remote), Some(id), true) =
                    (&mut source, &overrides.entity_id, is_mdq)
                {
                    *remote = remote.about(&Wanted::EntityId(id.clone()));
                }
                return single_idp::load(
                    (place, key),
                    (name, overrides, &features.listing),
                    (source, every),
                    loading,
                );
            }
        };
        let provider = Arc::new(ArcSwap::from_pointee(federation::stand_in(&overrides)));
        let members =
            federation::members(place, (name, selection, overrides), (source, every), loading)?;
        features.federation =
            Some(Arc::new(Federation::new(members, get(self.discovery_url.take()).map(|it| it.0))));
        Ok((provider, None))
    }

    fn back_channel(
        &self,
        place: &Place,
        roots: &[Certificate],
        limits: Limits,
    ) -> Result<Option<Arc<dyn BackChannel>>, ConfigError> {
        let (place, by_artifact) = (
            place.at("client_certificate"),
            matches!(self.response_binding, Some(One(ByArtifact(true)))),
        );
        let own = match &self.client_certificate {
            Some(_) if !by_artifact => {
                return Err(place.error("is only for response_binding: artifact; remove it"));
            }
            Some(files) => Some(
                files
                    .read(&place)
                    .and_then(|(chain, key)| tls::for_rustls(&place, &chain, &key))?,
            ),
            None => None,
        };
        Ok(by_artifact
            .then(|| Arc::new(SoapClient::new(roots.to_vec(), own, limits.message_size)) as _))
    }

    /// Takes the keys that, with the metadata, describe the provider.
    fn overrides(
        &mut self,
        place: &Place,
        roots: Option<&[Certificate]>,
        limits: Limits,
    ) -> Result<Overrides, ConfigError> {
        let trust_roots = match (get(self.validate_certificates.take()), roots) {
            (Some(true), Some(roots)) => Some(TrustRoots::from_certificates(roots)),
            (Some(true), None) => Some(TrustRoots::system()),
            _ => None,
        };
        let default = Policy::default();
        let policy = Policy {
            name_id_format: get(self.name_id_format.take()).map(|NameIdFormat(uri)| uri),
            sign_requests: false,
            signing_algorithm: get(self.signing_algorithm.take())
                .unwrap_or(default.signing_algorithm),
            force_authn: get(self.force_authn.take()).unwrap_or(false),
            authn_context: list(self.authn_context.take()),
            min_hash: get(self.min_signature_algorithm.take()).unwrap_or(default.min_hash),
            min_rsa_bits: get(self.min_rsa_bits.take()).map_or(default.min_rsa_bits, |it| it.0),
            require_signed_assertions: get(self.require_signed_assertions.take()).unwrap_or(false),
            require_encrypted_assertions: get(self.require_encrypted_assertions.take())
                .unwrap_or(false),
            require_authenticated_encryption: get(self.require_authenticated_encryption.take())
                .unwrap_or(false),
            trust_roots: trust_roots
                .transpose()
                .map_err(|it| place.at("validate_certificates").error(it))?,
            keys_valid_until: None,
            clock_skew: get(self.clock_skew.take()).unwrap_or(default.clock_skew),
        };
        let insisted = get(self.sign_requests.take()).and_then(|SignRequests(insisted)| insisted);
        Ok(Overrides {
            entity_id: get(self.entity_id.take()).map(|id| id.trim().to_owned()),
            sso_url: get(self.sso_url.take()).map(|WebUrl(url)| url),
            slo_url: get(self.slo_url.take()).map(|WebUrl(url)| url),
            certificates: certificates(&place.at("certificates"), self.certificates.take())?,
            binding: get(self.binding.take()),
            sign_requests: insisted.or(get(self.wants_signed_requests.take())),
            signers: certificates(
                &place.at("metadata_certificate"),
                self.metadata_certificate.take(),
            )?,
            is_fetched: false,
            ignores_scopes: get(self.check_scopes.take()) == Some(false),
            policy,
            limits,
        })
    }
}

fn certificates(
    place: &Place,
    written: Option<Many<String>>,
) -> Result<Vec<Certificate>, ConfigError> {
    let Some(Many(written)) = written else { return Ok(Vec::new()) };
    if written.is_empty() {
        return Err(place.error("is empty; list a certificate, or remove the key"));
    }
    let read = written.iter().enumerate().map(|(index, it)| place.at(index).certificates(it));
    Ok(read.collect::<Result<Vec<_>, _>>()?.concat())
}

/// SAML has no such parameter, so by default only IdPs that are known to take one get it.
fn login_hint(setting: Option<bool>, sso_url: &str) -> Option<&'static str> {
    let url = Url::parse(sso_url).ok();
    let (host, path) =
        url.as_ref().map_or(("", ""), |it| (it.host_str().unwrap_or_default(), it.path()));
    let is_okta =
        [".okta.com", ".oktapreview.com", ".okta-emea.com"].iter().any(|it| host.ends_with(it));
    let is_microsoft = host.starts_with("login.microsoftonline.") || path.starts_with("/adfs/ls");
    setting.unwrap_or(is_okta || is_microsoft).then_some(if is_okta {
        "LoginHint"
    } else {
        "login_hint"
    })
}

impl Scalar for ByArtifact {
    fn parse(text: &str) -> Result<Self, String> {
        choice(text, &[("post", false), ("artifact", true)]).map(Self)
    }
}

impl Scalar for LogoutMatch {
    fn parse(text: &str) -> Result<Self, String> {
        choice(text, &[("name_id", Self::NameId), ("session_index", Self::SessionIndex)])
    }
}

impl Scalar for WebUrl {
    fn parse(text: &str) -> Result<Self, String> {
        let text = text.trim();
        if !is_web_url(text) {
            return Err("must be a whole http or https URL".to_owned());
        }
        if Url::parse(text).is_ok_and(|url| url.host_str().is_some_and(|it| it.contains('*'))) {
            return Err("takes no wildcard; name one host".to_owned());
        }
        Ok(Self(text.to_owned()))
    }
}

impl Scalar for Binding {
    fn parse(text: &str) -> Result<Self, String> {
        choice(text, &[("redirect", Self::Redirect), ("post", Self::Post)])
    }
}

impl Scalar for SignRequests {
    fn parse(text: &str) -> Result<Self, String> {
        choice(text, &[("if_wanted", None), ("always", Some(true)), ("never", Some(false))])
            .map(Self)
    }
}

impl Scalar for NameIdFormat {
    fn parse(text: &str) -> Result<Self, String> {
        name_id_format_uri(text).map(Self).map_err(|error| error.to_string())
    }
}

impl Scalar for Hash {
    fn parse(text: &str) -> Result<Self, String> {
        text.parse::<Self>().map_err(|error| error.to_string())
    }
}
