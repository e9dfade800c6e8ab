package cli

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/shardmint/shardmint/internal/base/logging"
)

// addJSONFlag lets a command's report be printed as JSON.
func addJSONFlag(cmd *cobra.Command) { cmd.Flags().Bool("json", false, "print the result as JSON") }

func wantsJSON(cmd *cobra.Command) bool {
	on, _ := cmd.Flags().GetBool("json") // A command without the flag prints text.
	return on
}

// report prints a command's result: value under --json, and otherwise what text writes.
func report[T any](cmd *cobra.Command, value T, text func(*page)) error {
	if wantsJSON(cmd) {
		return printJSON(cmd.OutOrStdout(), value)
	}
	return show(cmd.OutOrStdout(), text)
}

func printJSON[T any](w io.Writer, value T) error {
	var out bytes.Buffer
	encoder := json.NewEncoder(&out)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", "  ")
	if err := encoder.Encode(value); err != nil {
		return err
	}
	_, err := w.Write(logging.InertJSON(out.Bytes()))
	return err
}

// page is text for a terminal. Whatever is put on it stays text, wherever it came from.
type page struct{ w *tabwriter.Writer }

func show(w io.Writer, text func(*page)) error {
	p := page{tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)}
	text(&p)
	return p.w.Flush()
}

func (p *page) line(format string, args ...any) { p.row(fmt.Sprintf(format, args...)) }

func (p *page) gap() { p.row() }

// row lines its cells up with those of the rows next to it.
func (p *page) row(cells ...any) {
	texts := make([]string, len(cells))
	for i, cell := range cells {
		texts[i] = logging.Inert(fmt.Sprint(cell))
	}
	fmt.Fprintln(p.w, strings.TrimRight(strings.Join(texts, "\t"), "\t"))
}

// note tells the user something that is no part of the result.
func note(cmd *cobra.Command, format string, args ...any) {
	fmt.Fprintln(cmd.ErrOrStderr(), logging.Inert(fmt.Sprintf(format, args...)))
}

// progress reports a stage of long work. It leaves standard output to the JSON, if that is wanted.
func progress(cmd *cobra.Command, format string, args ...any) {
	w := cmd.OutOrStdout()
	if wantsJSON(cmd) {
		w = cmd.ErrOrStderr()
	}
	fmt.Fprintln(w, logging.Inert(fmt.Sprintf(format, args...)))
}

// count returns "1 shard" or "2 shards".
func count[N int | int64 | uint32 | uint64](n N, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

// shellWord quotes a word of a command that the user is to paste, if it needs that.
func shellWord[S ~string](word S) string {
	if !strings.ContainsAny(string(word), " \t'\"\\$`&|;<>()*?[]{}#!~") {
		return string(word)
	}
	return "'" + strings.ReplaceAll(string(word), "'", `'\''`) + "'"
}
