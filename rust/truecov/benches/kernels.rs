//! The kernels are private, so their benchmarks lie beside them.

criterion::criterion_group!(kernels, truecov::linear_algebra, truecov::simulation);
criterion::criterion_main!(kernels);
