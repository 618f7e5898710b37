//! A filter and its negation never agree. A PATCH or PUT leaves a resource that a PUT would keep as
//! it is, and loses no deactivation.
#![no_main]

use samlward_fuzz::prepare;
use samlward_scim::{Change, Filter, Object, Query, ResourceType};
use serde_json::json;

fn seeds() -> Vec<String> {
    let operations = json!({"Operations": [
        {"op": "Replace", "path": "emails[type eq \"home\" and primary eq true].value", "value": "x"},
        {"op": "add", "value": {"name.givenName": "Ida", "active": "False", "manager": [{"value": "7"}]}},
        {"op": "remove", "path": "emails", "value": [{"type": "work"}]},
    ]});
    let members = json!({"Operations": [
        {"op": "remove", "path": "members[value eq \"a\" or value eq b]"},
        {"op": "add", "path": "members", "value": [{"value": "a"}]},
    ]});
    let search =
        json!({"filter": "title pr", "count": "5", "attributes": ["name.givenName", "emails"]});
    let filters = [
        r#"userName eq "ida" and not (emails[type eq "work"].value co "x" or active ne false)"#,
        r#"meta.created gt "2020-01-01T00:00:00Z" or members[value eq a]"#,
    ];
    let bodies = [operations, members, search, resource(ResourceType::User).into()];
    bodies.iter().map(ToString::to_string).chain(filters.map(String::from)).collect()
}

fn resource(of: ResourceType) -> Object {
    let resource = match of {
        ResourceType::Group => json!({"id": "g", "displayName": "ops"}),
        ResourceType::User => json!({
            "id": "u", "userName": "ida", "active": true, "name": {"familyName": "Wells"},
            "emails": [{"type": "work", "value": "ida@example.com", "primary": true}],
        }),
    };
    serde_json::from_value(resource).unwrap()
}

libfuzzer_sys::fuzz_target!(init: prepare(seeds), |input: &[u8]| {
    for of in ResourceType::ALL {
        let (before, text) = (resource(of), String::from_utf8_lossy(input));
        if let (Ok(filter), Ok(negation)) =
            (Filter::parse(of, &text), Filter::parse(of, &format!("not ({text})")))
        {
            assert_ne!(filter.matches(&before), negation.matches(&before));
        }
        if let Ok(query) = Query::of_search(input) {
            assert_eq!(query.projection.apply(of, before.clone())["id"], before["id"]);
        }
        for change in [Change::patch(of, input), Change::whole(of, input)].into_iter().flatten() {
            let deactivates = change.deactivates();
            let Ok(changed) = change.apply(&before) else { continue };
            let after = changed.attributes;
            assert!(!deactivates || after["active"] == false);
            assert!(changed.members.added.is_disjoint(&changed.members.removed));
            let again = Change::whole(of, &serde_json::to_vec(&after).unwrap()).unwrap();
            assert_eq!(again.apply(&after).unwrap().attributes, after);
        }
    }
});
