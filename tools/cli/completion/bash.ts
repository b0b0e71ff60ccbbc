// Generates the bash completion script from the definitions of the commands, so that the two cannot drift apart. The
// script consists of two generated tables and a fixed function that looks words up in them.

import type { Argument, Command, Option } from 'commander';

/**
 * The fixed part of the script. It reads two tables:
 *
 * - `_motley_flags` maps a command, such as "motley layout get", to its flags.
 * - `_motley_values` maps a command followed by a flag, or by the position of an argument, to the kind of value that is
 *   expected there: "dirs", "files", "devices" (hdd:DIR or ssd:DIR), "none", or "words" followed by the choices.
 *
 * Bash's "${" is written as "@{" here, because a template literal would interpolate it.
 */
const COMPLETER = String.raw`
_motley() {
  # Bash splits words at "=" and ":". Join them again.
  local words=() i word glue=
  for ((i = 1; i <= COMP_CWORD; i++)); do
    word=@{COMP_WORDS[i]}
    if [[ @{#words[@]} -gt 0 && ($word == [=:] || -n $glue) ]]; then words[-1]+=$word; else words+=("$word"); fi
    if [[ $word == [=:] ]]; then glue=1; else glue=; fi
  done
  local whole=@{words[-1]} command=motley kind= position=0 ended=
  local current=$whole
  for word in "@{words[@]:0:@{#words[@]}-1}"; do
    if [[ -n $kind ]]; then kind=
    elif [[ -z $ended && $word == -- ]]; then ended=1
    elif [[ -z $ended && $word == -?* ]]; then kind=@{_motley_values["$command $word"]-}
    elif [[ -n @{_motley_flags["$command $word"]-} ]]; then command+=" $word"
    else position=$((position + 1))
    fi
  done
  if [[ -n $kind ]]; then :
  elif [[ -z $ended && $current == --*=* ]]; then
    kind=@{_motley_values["$command @{current%%=*}"]-none} current=@{current#*=}
  elif [[ -z $ended && $current == -* ]]; then kind="words @{_motley_flags[$command]}"
  else kind=@{_motley_values["$command $position"]-@{_motley_values["$command rest"]-words @{_motley_flags[$command]}}}
  fi
  if [[ $kind == devices ]]; then
    if [[ $current == *:* ]]; then kind=dirs current=@{current#*:}; else kind='words hdd: ssd:'; compopt -o nospace 2>/dev/null; fi
  fi

  # Readline itself completes paths, with their quoting.
  COMPREPLY=()
  case $kind in
    dirs) compopt -o dirnames 2>/dev/null ;;
    files) compopt -o default 2>/dev/null ;;
    words\ *)
      local choices
      IFS=' ' read -ra choices <<<"@{kind#words }"
      for word in "@{choices[@]}"; do [[ $word == "$current"* ]] && COMPREPLY+=("$word"); done
      ;;
  esac
  return 0
}
complete -F _motley motley`.replaceAll('@{', '${');

const quote = (text: string): string => `'${text.replaceAll("'", String.raw`'\''`)}'`;

/** Returns the kind of a value. A path is recognised by its placeholder in the help, such as DIR or FILE. */
function kindOf({ argChoices }: Option | Argument, placeholder: string): string {
  if (argChoices) return `words ${argChoices.join(' ')}`;
  if (/^kind:path$/i.test(placeholder)) return 'devices';
  if (/^(dir|mnt)$/i.test(placeholder)) return 'dirs';
  return /^(file|path|trace)s?$/i.test(placeholder) ? 'files' : 'none';
}

type Row = [key: string, value: string];

/** Returns the rows of both tables for a command and all its subcommands. `key` is the words that name the command. */
function rowsOf(command: Command, key: string): { flags: Row[]; values: Row[] } {
  const help = command.createHelp();
  const options = help.visibleOptions(command);
  const flagsOf = ({ short, long }: Option): string[] => [short, long].filter((flag) => flag !== undefined);
  const values = options.flatMap((option) => {
    const placeholder = /<(.*?)(\.\.\.)?>/.exec(option.flags)?.[1];
    return placeholder ? flagsOf(option).map((flag): Row => [`${key} ${flag}`, kindOf(option, placeholder)]) : [];
  });
  const children = help.visibleCommands(command).filter((child) => command.commands.includes(child));
  const names = `words ${children.map((child) => child.name()).join(' ')}`;
  if (children.length > 0) values.push([`${key} 0`, names]);
  for (const [index, argument] of command.registeredArguments.entries())
    values.push([`${key} ${argument.variadic ? 'rest' : index}`, kindOf(argument, argument.name())]);
  const childRows = children.map((child) => rowsOf(child, `${key} ${child.name()}`));
  return {
    flags: [[key, options.flatMap(flagsOf).join(' ')], ...childRows.flatMap((rows) => rows.flags)],
    values: [...values, ...childRows.flatMap((rows) => rows.values)],
  };
}

/** Returns the script. It does not need the package bash-completion, and it completes without running `motley`. */
export function bashCompletion(program: Command): string {
  const tables = Object.entries(rowsOf(program, 'motley')).map(([name, rows]) => {
    const entries = rows.map(([key, value]) => `  [${quote(key)}]=${quote(value)}\n`);
    return `declare -gA _motley_${name}=(\n${entries.join('')})`;
  });
  return ['# Completion of motley for bash, printed by "motley completion".', ...tables, COMPLETER].join('\n');
}
