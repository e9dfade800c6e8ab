package abcicmd

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/shardmint/shardmint/internal/base/textfile"
	"github.com/shardmint/shardmint/internal/protocol/abciconn"
)

// maxConsoleLine has room for a transaction of several MiB in hexadecimal.
const maxConsoleLine = 16 << 20

func consoleCommand(o *options) *cobra.Command {
	return &cobra.Command{
		Use:   "console",
		Short: "Type commands to an application, over one connection",
		Long:  "Type commands to an application, over one connection. help lists them; exit or Ctrl-D leaves.",
		Example: `  shardmint abci console --abci socket-0.34
  > set_option serial on
  > deliver_tx 0x00`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return o.withSession(cmd, func(s *session) error { return s.console(cmd.Context(), cmd.InOrStdin(), cmd.ErrOrStderr()) })
		},
	}
}

// console goes on after a mistake, and ends with the input or the connection.
func (s *session) console(ctx context.Context, in io.Reader, errOut io.Writer) error {
	lines := bufio.NewScanner(in)
	lines.Buffer(nil, maxConsoleLine)
	prompts := s.out
	if s.json {
		prompts = errOut
	}
	for {
		fmt.Fprint(prompts, "> ")
		more, err := unlessCancelled(ctx, func() (bool, error) { return lines.Scan(), lines.Err() })
		if !more {
			fmt.Fprintln(prompts)
			if errors.Is(err, bufio.ErrTooLong) {
				return fmt.Errorf("the line is longer than %d MiB; send it with shardmint abci batch", maxConsoleLine>>20)
			}
			if ctx.Err() != nil {
				return nil
			}
			return err
		}
		switch line := strings.TrimSpace(lines.Text()); line {
		case "exit", "quit":
			return nil
		case "help":
			for _, r := range requests() {
				fmt.Fprintf(prompts, "%-26s%s\n", r.usage(), r.short)
			}
		default:
			st, ok, err := parseLine(line)
			if ok {
				err = s.do(ctx, st)
			}
			if errors.Is(err, abciconn.ErrLost) {
				return fmt.Errorf("%w; see the application's log, and start it again", err)
			}
			if err != nil {
				fmt.Fprintln(errOut, "error:", err)
			}
		}
	}
}

func batchCommand(o *options) *cobra.Command {
	return &cobra.Command{
		Use:   "batch [FILE]",
		Short: "Run the commands in a file, or on standard input",
		Long: `Run the commands in a file, or on standard input: one a line, as in the console.
A line that starts with # is a comment. If any line is wrong, nothing is sent.`,
		Example: `  shardmint abci batch --verbose < session.abci`,
		Args:    cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			text, err := unlessCancelled(cmd.Context(), func() ([]byte, error) {
				if len(args) == 0 || args[0] == "-" {
					return textfile.ReadAll(cmd.InOrStdin())
				}
				return textfile.Read(args[0])
			})
			if err != nil {
				return fmt.Errorf("cannot read the batch: %w", err)
			}
			script := string(text)
			if err := eachStep(script, func(step) error { return nil }); err != nil {
				return fmt.Errorf("nothing was sent, because of %w", err)
			}
			return o.withSession(cmd, func(s *session) error { return s.batch(cmd.Context(), script) })
		},
	}
}

func (s *session) batch(ctx context.Context, script string) error {
	return eachStep(script, func(st step) error {
		err := s.do(ctx, st)
		if err == nil && !s.json {
			_, err = fmt.Fprintln(s.out)
		}
		return err
	})
}

func eachStep(script string, use func(step) error) error {
	number := 0
	for line := range strings.Lines(script) {
		number++
		st, ok, err := parseLine(line)
		if ok {
			err = use(st)
		}
		if err != nil {
			return fmt.Errorf("line %d: %w", number, err)
		}
	}
	return nil
}

// unlessCancelled lets Ctrl-C end a read from the terminal, which takes no context.
func unlessCancelled[T any](ctx context.Context, read func() (T, error)) (T, error) {
	var value, none T
	done := make(chan error, 1)
	go func() {
		var err error
		value, err = read()
		done <- err
	}()
	select {
	case err := <-done:
		return value, err
	case <-ctx.Done():
		return none, ctx.Err()
	}
}
