% The loop that process.py talks to. A request is three doubles (the command's length, and the
% numbers of sensors and snapshots), the command, and X as pairs of singles. The command may set
% `angles` and `extras`. The reply is some marked lines, each with one of these tags:
%
%   angles  RE IM RE IM ...     extra  VALUE NAME     skipped  NAME       unreadable  CLASS
%   error   ID|MESSAGE          frame  LINE FILE      warning  ID|MESSAGE
%   folder  PATH                end
crash_dumps_octave_core(false);
page_screen_output(false);
warning("on", "quiet");
% These are about the code and not about a trial, and come only when a file is first read.
for id = {"shadowed-function", "function-name-clash", "future-time-stamp", "deprecated-syntax", ...
          "deprecated-function", "legacy-function", "assign-as-truth-value", ...
          "possible-matlab-short-circuit", "data-file-in-path", "get_input:invalid_utf8"}
  warning("off", ["Octave:" id{1}]);
  warning("off", ["octave:" id{1}]);
end
say = @(tag, text) printf("\n%cfoha:%s %s\n", 1, tag, strrep(text, "\n", " "));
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
  extras = [];
  lastwarn("", "");
  try
    eval(command);
    if isnumeric(angles)
      angles = double(full(angles(:))).';
      say("angles", sprintf("%.17g ", [real(angles); imag(angles)]));
    else
      say("unreadable", class(angles));
    end
    if isstruct(extras) && isscalar(extras)
      for [value, name] = extras
        if (isnumeric(value) || islogical(value)) && isscalar(value) && imag(value) == 0
          say("extra", sprintf("%.17g %s", real(double(value)), name));
        else
          say("skipped", name);
        end
      end
    end
  catch problem
    say("error", [problem.identifier "|" problem.message]);
    for frame = problem.stack(:).'
      say("frame", sprintf("%d %s", frame.line, frame.file));
    end
  end
  [message, id] = lastwarn();
  if ~isempty(message)
    say("warning", [id "|" message]);
  end
  say("end", "");
  fflush(stdout);
end
