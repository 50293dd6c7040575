% The loop that octave.py talks to. A request is three doubles (the command's length, sensors and
% snapshots), the command, and X as pairs of singles. The reply is one marked line.
crash_dumps_octave_core(false);
handles = struct();
while true
  sizes = fread(stdin, 3, "double");
  if numel(sizes) < 3
    break;
  end
  command = fread(stdin, [1, sizes(1)], "uint8=>char");
  X = [];
  if sizes(2) > 0
    X = fread(stdin, 2 * sizes(2) * sizes(3), "single=>single");
    X = complex(reshape(double(typecast(X, "single complex")), sizes(2), sizes(3)));
  end
  angles = [];
  try
    rand("state", 0);  % so that no trial depends on those before it
    randn("state", 0);
    eval(command);
    if ~isnumeric(angles) || ~isreal(angles)
      error("the estimator must return real angles");
    end
    reply = ["ok " sprintf("%.17g ", angles)];
  catch problem
    own = ~cellfun(@isempty, regexp({problem.stack.file}, 'f[0-9a-f]{16}.\w+\.m$'));
    lines = [problem.stack(own).line, 0];
    reply = sprintf("error %d %s", max(lines(1), 0), regexprep(problem.message, '\s+', " "));
  end
  printf("%cfoha:%s\n", 1, reply);
  fflush(stdout);
end
