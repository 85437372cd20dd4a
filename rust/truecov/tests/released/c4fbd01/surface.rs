//! Each public item of the release, with its types.

use std::fmt::{Debug, Display};
use std::num::NonZero;

use truecov::linalg::{self, Matrix, Stack, View, ViewMut, WeightedGramSchmidt};
use truecov::*;

/// Each function takes such arguments, and returns that.
macro_rules! calls {
    ($($($name:ident)::+($($argument:ty),*) -> $result:ty;)*) => {
        fn calls() { $(let _: $result = $($name)::+($(any::<$argument>()),*);)* }
    };
}

macro_rules! fields {
    ($($kind:ident { $($field:ident: $type:ty),* $(,)? })*) => {
        fn fields() { $($(let _: $type = any::<$kind>().$field;)*)* }
    };
}

macro_rules! variants {
    ($($kind:ident::$variant:ident { $($field:tt: $type:ty),* })*) => {
        fn variants() {
            $($(if let $kind::$variant { $field: value, .. } = any() { let _: $type = value; })*)*
        }
    };
}

/// Each type is `Send` and `Sync`, and has these traits too.
macro_rules! traits {
    ($([$($bound:tt)+] $($kind:ty),+;)*) => {
        fn traits() { $({ fn has<T: Send + Sync + $($bound)+>() {} $(has::<$kind>();)+ })* }
    };
}

fn any<T>() -> T {
    unreachable!("this file is only compiled")
}

calls! {
    AnalysisStage::formal_sigma(&AnalysisStage, usize, usize) -> f64;
    AnalysisStage::rms(&AnalysisStage, usize, usize) -> f64;
    ConsiderForm::new(&Pair) -> Result<ConsiderForm>;
    analyze(&Pair, &Options) -> Result<Analysis>;
    analyze_budget(&Pair, &BudgetRequest, &Options) -> Result<Analysis>;
    analyze_each(&[Pair], &Options) -> Result<Vec<Analysis>>;
    analyze_form(&Model, &ConsiderForm, &Options) -> Result<Analysis>;
    Error::kind(&Error) -> ErrorKind;
    Filter::new(&Model, &FilterOptions) -> Result<Filter>;
    Filter::step(&Filter) -> usize;
    Filter::mean(&Filter) -> &[f64];
    Filter::cov(&Filter) -> &Matrix;
    Filter::log_likelihood(&Filter) -> f64;
    Filter::update(&mut Filter, &[f64]) -> Result<Innovation>;
    Filter::update_with(&mut Filter, &[f64], Sensing) -> Result<Innovation>;
    Filter::predict(&mut Filter) -> Result<()>;
    Filter::predict_with(&mut Filter, Dynamics) -> Result<()>;
    Method::name(Method) -> &'static str;
    Smoother::name(Smoother) -> &'static str;
    VariableOrder::new(&Model, &[f64], &Monitor) -> Result<VariableOrder>;
    VariableOrder::biases(&VariableOrder) -> usize;
    VariableOrder::solve_for(&VariableOrder, usize) -> Result<OrderEstimate>;
    estimate(&Model, &[f64], &EstimateOptions) -> Result<Estimate>;
    estimate_runs(&Model, &[f64], usize, &EstimateOptions) -> Result<Vec<Estimate>>;
    fixed_lag(&Model, &[f64], usize, &Monitor) -> Result<EstimateStage>;
    fixed_point(&Model, &[f64], usize, &Monitor) -> Result<EstimateStage>;
    observability(&Model, &Monitor) -> Result<Observability>;
    steady_state(&Model) -> Result<SteadySolution>;
    Model::builder(usize) -> ModelBuilder;
    Model::steps(&Model) -> usize;
    Model::states(&Model) -> &[String];
    Model::sensors(&Model) -> &[String];
    Model::noises(&Model) -> &[String];
    ModelBuilder::build(ModelBuilder) -> Result<Model>;
    Pair::new(&Model, &Model) -> Result<Pair>;
    Pair::with_state_map(&Model, &Model, &Matrix) -> Result<Pair>;
    Pair::assumed(&Pair) -> &Model;
    Pair::truth(&Pair) -> &Model;
    Series::varying(&[Matrix]) -> Result<Series>;
    Series::shape(&Series) -> (usize, usize);
    Series::steps(&Series) -> Option<usize>;
    discretize(&Matrix, &Matrix, f64, Option<&Matrix>, Option<&Matrix>) -> Result<Discretization>;
    Monitor::cancel(&Monitor) -> ();
    Monitor::progress(&Monitor) -> f64;
    SampleStage::rms(&SampleStage, usize, usize) -> f64;
    Simulation::new(&Pair, Trials, &Options) -> Result<Simulation>;
    Simulation::run(&Simulation) -> Result<MonteCarlo>;
    Simulation::parts(&Simulation) -> u64;
    Simulation::sum_part(&Simulation, u64) -> Result<Vec<f64>>;
    Simulation::finish(&Simulation, &[f64]) -> Result<MonteCarlo>;
    Trials::new(u64, u64) -> Trials;
    monte_carlo(&Pair, Trials, &Options) -> Result<MonteCarlo>;
    simulate(&Model, u64, &Monitor) -> Result<History>;
    Stack::shape(&Stack) -> (usize, usize, usize);
    Stack::at(&Stack, usize) -> View;
    Stack::entries(&Stack, usize) -> &[f64];
    Stack::into_vec(Stack) -> Vec<f64>;
    WeightedGramSchmidt::new(usize, usize) -> WeightedGramSchmidt;
    linalg::triangularize(&mut Matrix) -> ();
    linalg::triangularize(ViewMut) -> ();
    linalg::ud(&Matrix) -> (Matrix, Vec<f64>);
    linalg::ud(View) -> (Matrix, Vec<f64>);
    linalg::rank_one_update(&mut Matrix, &mut [f64], &mut [f64], f64) -> bool;
    WeightedGramSchmidt::factor(&mut WeightedGramSchmidt, View, &[f64], ViewMut, &mut [f64]) -> ();
    Outputs::new([&str; 1], Matrix) -> Result<Outputs>;
    Outputs::new(Vec<String>, Series) -> Result<Outputs>;
    Series::from(f64) -> Series;
    Series::from(nalgebra::Matrix2x3<f64>) -> Series;
    Series::from(View) -> Series;
    Place::from(&'static str) -> Place;
}

fields! {
    Analysis {
        predicted: AnalysisStage, filtered: AnalysisStage, smoothed: Option<AnalysisStage>,
        innovations: AnalysisStage,
    }
    AnalysisStage {
        formal_cov: Stack, true_cov: Stack, bias: Stack, nees: Vec<f64>, budget: Vec<Stack>,
        sensitivity: Option<Stack>,
    }
    BudgetRequest { parts: Vec<Part>, sensitive: Vec<usize> }
    Place { argument: &'static str, step: Option<usize> }
    Dynamics { f: Option<View>, g: Option<View>, q: Option<View>, u: Option<View> }
    Estimate {
        runs: Vec<usize>, predicted: EstimateStage, filtered: EstimateStage,
        smoothed: Option<EstimateStage>, innovations: EstimateStage, log_likelihood: Vec<f64>,
    }
    EstimateOptions {
        method: Method, smoother: Option<Smoother>, gain: Gain, threads: Option<NonZero<usize>>,
        monitor: Monitor,
    }
    EstimateStage { mean: Stack, cov: Stack }
    FilterOptions { method: Method, gain: Gain, gate: Option<f64> }
    Innovation { mean: &[f64], cov: &Matrix, used: &[bool] }
    OrderEstimate { filtered: OrderStage, smoothed: OrderStage }
    OrderStage { mean: Stack, cov: Stack, sensitivity: Stack, consider_cov: Stack }
    Sensing { h: Option<View>, r: Option<View>, d: Option<View> }
    Observability { sigma: Stack, unobservable: Matrix, root: Matrix, scales: Vec<f64> }
    SteadySolution {
        predicted_cov: Matrix, filtered_cov: Matrix, smoothed_cov: Matrix, update_gain: Matrix,
        predictor_gain: Matrix,
    }
    Discretization { f: Matrix, q: Matrix, b: Matrix }
    Part { states: Vec<usize>, noises: Vec<usize>, measurement_noise: Option<Series> }
    History { x: Stack, y: Stack }
    LostDigits { step: usize, stage: Stage, element: usize }
    MonteCarlo {
        predicted: SampleStage, filtered: SampleStage, smoothed: Option<SampleStage>,
        innovations: SampleStage, lost_digits: Option<LostDigits>,
    }
    SampleStage { true_cov: Stack, bias: Stack, resolution: Stack }
    Trials { count: u64, seed: u64 }
    Options {
        gain: Gain, smooth: bool, outputs: Option<Outputs>, keep: Keep, every: NonZero<usize>,
        threads: Option<NonZero<usize>>, working_memory: Option<usize>, monitor: Monitor,
    }
}

variants! {
    Error::Missing { argument: &'static str }
    Error::Zero { argument: &'static str }
    Error::Shape { place: Place, expected: (usize, usize), found: (usize, usize) }
    Error::Length { argument: &'static str, expected: usize, found: usize }
    Error::NotFinite { place: Place, row: usize, column: usize, value: f64 }
    Error::NegativeVariance { place: Place, name: String, value: f64 }
    Error::Unsymmetric { place: Place, first: String, second: String }
    Error::Indefinite { place: Place, name: String }
    Error::ImpossibleCorrelation { place: Place, name: String }
    Error::CorrelatedWithoutPrior { state: String, other: String }
    Error::DuplicateName { argument: &'static str, name: String }
    Error::Mismatch { what: &'static str, assumed: usize, truth: usize }
    Error::UnknownState { state: String }
    Error::InfiniteSpread { state: String }
    Error::Overflow { quantity: &'static str, state: String, step: usize }
    Error::StepOverflow { quantity: &'static str, dt: f64 }
    Error::LostPrecision { state: String, step: usize }
    Error::LostOutput { output: String, step: usize }
    Error::OutOfMemory { bytes: f64 }
    Error::UnknownConsidered { state: String }
    Error::ConsideredWithoutPrior { state: String }
    Error::Varies { argument: &'static str }
    Error::Unsuitable { estimator: &'static str, obstacle: String, alternative: &'static str }
    Error::Breakdown { estimator: &'static str, step: usize, alternative: &'static str }
    Error::Exhausted { argument: &'static str, step: usize }
    Error::Invalid { argument: &'static str, requirement: String }
    Error::Threads { threads: usize, reason: String }
    Gain::Schmidt { 0: Vec<String> }
    Gain::OptimalConsider { 0: Vec<String> }
    Gain::Fixed { 0: Series }
}

traits! {
    [Clone] WeightedGramSchmidt;
    [Clone + Copy + Debug] Innovation, Trials;
    [Clone + Copy + Debug + Default] Dynamics, Sensing;
    [Clone + Copy + Debug + Default + Eq + PartialEq] Method, Smoother;
    [Clone + Copy + Debug + Display + Eq + PartialEq] Place;
    [Clone + Copy + Debug + Eq + Ord + PartialEq + PartialOrd] LostDigits, Stage;
    [Clone + Copy + Debug + Eq + PartialEq] ErrorKind, Keep;
    [Clone + Debug] VariableOrder, Observability, Model, Pair, Series, History, Outputs;
    [Clone + Debug + Default] BudgetRequest, EstimateOptions, FilterOptions, Gain, ModelBuilder,
        Part, Monitor, Options;
    [Clone + Debug + Display + PartialEq] Error;
    [Clone + Debug + PartialEq] Analysis, AnalysisStage, ConsiderForm, ConsiderMeasurement,
        ConsiderTransition, Estimate, EstimateStage, OrderEstimate, OrderStage, SteadySolution,
        Discretization, MonteCarlo, SampleStage, Stack;
    [Debug] Filter, Simulation;
    [std::error::Error] Error;
}

fn plain_variants() {
    let _ = [Error::Undetectable, Error::NeverSettles, Error::Cancelled];
    let _ = [ErrorKind::Model, ErrorKind::Numerical, ErrorKind::Resources, ErrorKind::Cancelled];
    let _ = [
        Method::Auto,
        Method::Srif,
        Method::Ud,
        Method::Potter,
        Method::Carlson,
        Method::Joseph,
        Method::Kalman,
        Method::Information,
    ];
    let _ = [
        Smoother::Auto,
        Smoother::Sris,
        Smoother::DyerMcReynolds,
        Smoother::Rts,
        Smoother::Mbf,
        Smoother::TwoFilter,
    ];
    let _ = [Gain::Kalman, Gain::SteadyState];
    let _ = [Keep::Full, Keep::Diagonal];
    let _ = [Stage::Predicted, Stage::Filtered, Stage::Innovations, Stage::Smoothed];
    let _: (&[Method], &[Smoother]) = (Method::ALL, Smoother::ALL);
}

fn aliases(matrix: Matrix, view: View, view_mut: ViewMut, result: Result<()>) {
    let _: nalgebra::DMatrix<f64> = matrix;
    let _: nalgebra::DMatrixView<f64> = view;
    let _: nalgebra::DMatrixViewMut<f64> = view_mut;
    let _: std::result::Result<(), Error> = result;
}

fn builder(builder: ModelBuilder, series: Series, matrix: Matrix) -> ModelBuilder {
    let builder = builder.f(series).g(matrix).q(1.0).s(0.0).u(0.0).h(1.0).r(1.0).d(0.0);
    let builder = builder.x0(0.0).p0(1.0).available(vec![true]).available([true]);
    builder.states(["x"]).sensors(vec![String::new()]).noises(std::iter::once("w"))
}

/// Users write these out, so they can gain no field.
fn consider_form(matrix: impl Fn() -> Matrix) -> ConsiderForm {
    let measurements = vec![ConsiderMeasurement { h_c: matrix(), b_y: matrix() }];
    let [phi_c, gamma_cc, gamma_xc, b_x, s_wc, b_w] = [(); 6].map(|()| matrix());
    let transitions = vec![ConsiderTransition { phi_c, gamma_cc, gamma_xc, b_x, s_wc, b_w }];
    ConsiderForm { s_xc0: matrix(), b_c0: matrix(), measurements, transitions }
}
