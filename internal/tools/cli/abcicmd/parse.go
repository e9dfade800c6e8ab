package abcicmd

import (
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"
)

// parseLine reads a line of a console or a batch. It reports false for a blank line
// or a comment.
func parseLine(line string) (step, bool, error) {
	if line = strings.TrimSpace(line); line == "" || line[0] == '#' {
		return step{}, false, nil
	}
	words, err := splitWords(line)
	if err != nil {
		return step{}, false, err
	}
	known := requests()
	i := slices.IndexFunc(known, func(r request) bool { return strings.EqualFold(r.name, words[0]) })
	if i < 0 {
		names := make([]string, len(known))
		for i, r := range known {
			names[i] = r.name
		}
		return step{}, false, fmt.Errorf("unknown command %.40q; use one of %s", words[0], strings.Join(names, ", "))
	}

	st, args := step{known[i], new(input)}, words[1:]
	if st.flags != nil {
		var parser cobra.Command
		st.flags(&parser, st.in)
		parser.Flags().Usage = func() {}
		if err := parser.ParseFlags(args); err != nil {
			return step{}, false, fmt.Errorf("%w; shardmint abci %s --help lists the flags", err, st.name)
		}
		args = parser.Flags().Args()
		st.in.path, _ = unquote(st.in.path)
	}
	if err := st.readArgs(args, st.in); err != nil {
		return step{}, false, err
	}
	return st, true, nil
}

// splitWords splits at spaces. A word that opens with a double quote keeps its quotes
// and runs to one that ends a word, so that JSON needs no escapes, as in abci-cli.
func splitWords(line string) ([]string, error) {
	const spaces = " \t"
	var words []string
	for line = strings.TrimLeft(line, spaces); line != ""; line = strings.TrimLeft(line, spaces) {
		end := 0
		for ; end < len(line); end++ {
			if _, closed := unquote(line[:end]); strings.IndexByte(spaces, line[end]) >= 0 && (line[0] != '"' || closed) {
				break
			}
		}
		if _, closed := unquote(line[:end]); line[0] == '"' && !closed {
			return nil, errors.New("a double quote is not closed; end the text with one")
		}
		words, line = append(words, line[:end]), line[end:]
	}
	return words, nil
}

func unquote(word string) (text string, quoted bool) {
	if len(word) >= 2 && word[0] == '"' && word[len(word)-1] == '"' {
		return word[1 : len(word)-1], true
	}
	return word, false
}

// decodeArgument reads "text" or 0xHEX.
func decodeArgument(arg string) ([]byte, error) {
	if text, quoted := unquote(arg); quoted {
		return []byte(text), nil
	}
	if !strings.HasPrefix(arg, "0x") && !strings.HasPrefix(arg, "0X") {
		return nil, fmt.Errorf(`%.40s is neither "text" nor 0xHEX; put it in double quotes, which in a shell is '"%.40[1]s"'`, arg)
	}
	decoded, err := hex.DecodeString(arg[2:])
	if err != nil {
		return nil, fmt.Errorf("%.40s is not hexadecimal; after 0x write two digits for each byte, as in 0x00ff", arg)
	}
	return decoded, nil
}
