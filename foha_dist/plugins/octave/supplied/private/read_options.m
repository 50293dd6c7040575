function options = read_options(caller, options, given)
  % Put 'Name', value pairs into a struct of defaults. A name may be in any case, and shortened.
  names = fieldnames(options);
  if mod(numel(given), 2) || ~iscellstr(given(1:2:end))
    error('%s: options must come as pairs of a name and a value', caller);
  end
  for n = 1:2:numel(given)
    match = names(strncmpi(names, given{n}, numel(given{n})));
    if numel(match) ~= 1
      error('%s: the option ''%s'' is not supplied', caller, given{n});
    end
    if ~isempty(given{n + 1})
      options.(match{1}) = given{n + 1};
    end
  end
end
