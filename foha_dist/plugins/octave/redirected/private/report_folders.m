function report_folders(given)
  % Tell a watcher of the folders in this cell of paths, now: the call may never return.
  if isempty(getenv('FOHA_WATCHED'))
    return;
  end
  for text = given(cellfun(@ischar, given))
    for folder = ostrsplit(text{1}, pathsep())
      printf("\n%cfoha:folder %s\n", 1, make_absolute_filename(tilde_expand(folder{1})));
    end
  end
  fflush(stdout);
end
