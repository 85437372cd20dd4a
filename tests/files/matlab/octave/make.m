% Writes the files beside it. They are from Octave 10.3.
save_header_format_string("# Created by Octave");
note = "two lines\n# name: number\n# type: scalar\n7 größe"; lines = ['ab'; 'cd']; blank = '';
number = pi; wide = [1 2 3; 4 5 6]; stack = reshape(1:12, 2, 3, 2); gaps = [NaN NA Inf -Inf];
flag = true; mask = [true false; true true]; identity = eye(2, 3); moved = eye(3)(:, [2 3 1]);
moved_rows = eye(3)([2 3 1], :); span = 0:0.1:0.3; down = 5:-2:0; none = [];
short = single([1.5 2; 3 4]); small = int8(-3); stamps = int64(1800000000000000001) + int64([0 2]);
thin = sparse([0 2 0; 3 0 0]); imaginary = 1i; cells = {1, "a"; [1 2], struct("number", 9)};
gnss.label = 'gps'; gnss.f = @(x) number * x; gnss.g = @sin; gnss.list = {1}; gnss.clock.drift = [1; 2];
gnss.thin = thin; gnss.variance = 3; passes = struct("number", {1, 2}); global last; last = 4;
save text.mat
gnss = rmfield(gnss, {"f", "g"}); moved = full(moved); moved_rows = full(moved_rows);
save -v7 v7.mat
save -ascii ascii.mat wide
save -binary binary.mat wide
save -hdf5 hdf5.mat wide
save -zip zip.mat wide
