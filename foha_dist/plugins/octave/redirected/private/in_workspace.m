function folders = in_workspace(folders)
  % Return each of these folders as it is in the plugin's frozen copy, if that has it.
  % `folders` is text, with the path separator between folders. See workspace.py.
  workspace = getenv('FOHA_WORKSPACE');
  if isempty(workspace) || ~ischar(folders) || isempty(folders)
    return;
  end
  own = [getenv('FOHA_OWN_FOLDER') filesep()];
  linked = ostrsplit(getenv('FOHA_LINKED_FOLDERS'), "\n");
  each = ostrsplit(folders, pathsep());
  for n = 1:numel(each)
    folder = tilde_expand(each{n});
    if is_absolute_filename(folder) && ~strncmp(folder, workspace, numel(workspace))
      folder = make_absolute_filename(folder);
      if strncmp([folder filesep()], own, numel(own)) || any(strcmp(folder, linked))
        each{n} = fullfile(workspace, regexprep(folder, '^(\w):', '$1'));
      end
    end
  end
  folders = sprintf(['%s' pathsep()], each{:})(1:end - 1);
end
