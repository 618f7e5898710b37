//! `apps.NAME.idps`

use samlward_gate::AppIdp;

use crate::idp::Resolved;
use crate::scalar::Many;
use crate::source::{ConfigError, Place};

pub fn resolve(
    place: &Place,
    names: Option<Many<String>>,
    all: &[Resolved],
) -> Result<Vec<AppIdp>, ConfigError> {
    let known = || all.iter().map(|it| it.idp.name.as_str()).collect::<Vec<_>>().join(", ");
    let find = |name: &String| {
        let found = all.iter().find(|it| it.idp.name == *name);
        found.ok_or_else(|| {
            place.error(format!("there is no IdP `{name}`; the file has {}", known()))
        })
    };
    let chosen: Vec<&Resolved> = match (names, all) {
        (Some(Many(names)), _) if !names.is_empty() => {
            names.iter().map(find).collect::<Result<_, _>>()?
        }
        (None, [only]) => vec![only],
        _ => {
            return Err(
                place.error(format!("must list which IdPs this app trusts, out of {}", known()))
            );
        }
    };
    let several = chosen.len() > 1;
    if several {
        keep_apart(place, &chosen)?;
    }
    let for_app = |resolved: &Resolved| {
        let mut mapping = resolved.mapping.clone();
        mapping.email_domains =
            (several && !resolved.is_federation()).then(|| resolved.idp.domains.clone());
        AppIdp { idp: resolved.idp.clone(), mapping }
    };
    Ok(chosen.into_iter().map(for_app).collect())
}

/// A member that one federation does not have is looked for in the next.
fn check_federations(place: &Place, first: &Resolved, later: &Resolved) -> Result<(), ConfigError> {
    let Some((of_first, of_later)) = first.selection.as_ref().zip(later.selection.as_ref()) else {
        return Ok(());
    };
    let (a, b) = ((&first.idp.name, of_first), (&later.idp.name, of_later));
    for ((name, selection), (other, others)) in [(a, b), (b, a)] {
        let slips_in = |id: &&String| others.only.is_empty() && others.may_have(id);
        if let Some(id) = selection.except.iter().filter(slips_in).min() {
            return Err(place.error(format!(
                "{name} leaves out {id:?}, but {other} could let it in; add it to `except` there too, \
                 or give {other} an `only`"
            )));
        }
    }
    if first.has_mdq && of_first.only.is_empty() {
        place.warn(format!(
            "{0} is asked about every member of {1}, so strangers who use up its queries can hold \
             up their logins and logouts; list {0} last, or give it an `only`",
            a.0, b.0
        ));
    }
    Ok(())
}

/// In an app with several IdPs, none may speak for another.
fn keep_apart(place: &Place, idps: &[&Resolved]) -> Result<(), ConfigError> {
    for (index, it) in idps.iter().enumerate() {
        let name = &it.idp.name;
        if !it.states_admin {
            return Err(it.place.error(
                "shares an app with other IdPs, so it must say whether it may name administrators; \
                 set admin to attribute, manual or {groups: [...]}",
            ));
        }
        if it.idp.domains.is_empty() && !it.is_federation() {
            place.warn(format!("{name} has no domains, so every email that it sends is dropped"));
        }
        for earlier in &idps[..index] {
            let other = &earlier.idp.name;
            check_federations(place, earlier, it)?;
            if !it.is_federation()
                && earlier.idp.provider.load().entity_id == it.idp.provider.load().entity_id
            {
                return Err(
                    place.error(format!("{other} and {name} have the same entity_id; list one"))
                );
            }
            if let Some(domain) =
                it.idp.domains.iter().find(|domain| earlier.idp.domains.contains(domain))
            {
                place.warn(format!("{other} and {name} can both vouch for emails at {domain}"));
            }
            let (a, b) = (&earlier.mapping.username, &it.mapping.username);
            let can_forge =
                |it: &samlward_identity::UsernameRules| !it.normalize && it.suffix.is_none();
            if (a.suffix == b.suffix && !it.is_federation() && !earlier.is_federation())
                || can_forge(a)
                || can_forge(b)
            {
                place.warn(format!(
                    "{other} and {name} can claim each other's unused usernames; give each its own username.suffix"
                ));
            }
        }
    }
    Ok(())
}
