package abciconn

import (
	"errors"
	"fmt"
	"os/exec"
	"slices"
	"strings"

	"github.com/mattn/go-shellwords"
)

const addrPlaceholder = "{addr}"

// command is what follows exec: in --app.
type command struct {
	words        []string
	dir          string
	placeholders []string // pairs of name and value, all but {addr}
}

func parseCommand(line, dir string, placeholders []string) (*command, error) {
	var parser shellwords.Parser
	words, err := parser.Parse(line)
	switch {
	case err != nil:
		return nil, fmt.Errorf("cannot split the command %q into words; close its quotes, and quote any brackets", line)
	case parser.Position >= 0:
		return nil, fmt.Errorf("the command %q has one of ; & | < > but no shell runs it; write exec:sh -c '...'", line)
	case len(words) == 0:
		return nil, errors.New("exec: names no command; write it as in exec:./myapp --address {addr}")
	case !strings.Contains(line, addrPlaceholder):
		return nil, fmt.Errorf("the command %q is not told where to listen; pass it %s, which becomes unix://PATH", line, addrPlaceholder)
	}
	c := &command{words: words, dir: dir, placeholders: placeholders}
	if _, err := exec.LookPath(c.args("")[0]); err != nil {
		return nil, fmt.Errorf("cannot run the application: %w; install it, or give its path in --app", err)
	}
	return c, nil
}

// args fills in the placeholders word by word, so that a space in a path splits nothing.
func (c *command) args(address string) []string {
	fill := strings.NewReplacer(slices.Concat(c.placeholders, []string{addrPlaceholder, address})...)
	args := make([]string, len(c.words))
	for i, word := range c.words {
		args[i] = fill.Replace(word)
	}
	return args
}
