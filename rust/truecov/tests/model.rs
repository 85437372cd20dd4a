use truecov::nalgebra::dmatrix;
use truecov::{Error, ErrorKind, Model, ModelBuilder, Pair, Series};

fn plane() -> ModelBuilder {
    let identity = dmatrix![1.0, 0.0; 0.0, 1.0];
    Model::builder(3).f(identity.clone()).h(dmatrix![1.0, 0.0]).r(1.0).p0(identity)
}

#[test]
fn each_fault_is_named() {
    let four = Series::varying(&vec![dmatrix![1.0]; 4]).unwrap();
    let late_nan = Series::varying(&[dmatrix![1.0], dmatrix![1.0], dmatrix![f64::NAN]]).unwrap();
    for (builder, message) in [
        (Model::builder(3), "F is required"),
        (plane().q(1.0), "Q has shape (1, 1), but the model needs (2, 2)"),
        (plane().r(four), "R has 4 entries, but the model needs 3"),
        (plane().r(late_nan), "R at step 2 holds NaN"),
        (plane().r(-1.0), "R gives 'y0' the negative variance -1.0"),
        (plane().q(dmatrix![1.0, 2.0; 2.0, 1.0]), "Q is not positive semidefinite"),
        (plane().p0(dmatrix![1.0, 0.5; 0.0, 1.0]), "P0 is not symmetric"),
        (plane().s(dmatrix![1.0; 0.0]), "S is impossible"),
        (plane().available([true; 2]), "available has 2 entries"),
        (plane().states(["a", "a"]), "states holds the name 'a' twice"),
    ] {
        let error = builder.build().unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Model);
        assert!(error.to_string().starts_with(message), "{error}");
    }
}

#[test]
fn a_pair_must_fit() {
    let named = |states: [&str; 2]| plane().states(states).build().unwrap();
    let error = Pair::new(&named(["a", "b"]), &named(["a", "c"])).unwrap_err();
    assert!(matches!(error, Error::UnknownState { state, .. } if state == "b"));
    let scalar = Model::builder(3).f(1.0).h(1.0).r(1.0).p0(1.0).build().unwrap();
    let error = Pair::new(&scalar, &plane().build().unwrap()).unwrap_err();
    assert!(matches!(error, Error::Mismatch { what: "unnamed states", assumed: 1, truth: 2, .. }));
}

#[test]
fn sensors_in_another_order_are_refused() {
    let two =
        Model::builder(1).f(1.0).h(dmatrix![1.0; 1.0]).r(dmatrix![1.0, 0.0; 0.0, 9.0]).p0(1.0);
    let [ours, theirs] =
        [["a", "b"], ["b", "a"]].map(|names| two.clone().sensors(names).build().unwrap());
    assert!(Pair::new(&ours, &theirs).unwrap_err().to_string().contains("but 'a' is sensor 1"));
}
