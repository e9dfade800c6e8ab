package config

import (
	"flag"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/internal/base/cometfile"
	"github.com/shardmint/shardmint/internal/base/fields"
)

var update = flag.Bool("update", false, "rewrite the tables of settings in docs/reference/configuration.md")

func TestTheManualListsEverySetting(t *testing.T) {
	const head = "\n| key | default | meaning |\n| --- | --- | --- |\n"
	tables := head
	for _, field := range fields.Of(Default(), "toml") {
		if field.IsGroup() {
			tables += fmt.Sprintf("\n### [%s]\n\n%s\n%s", field.Path, explain(field), head)
		} else {
			tables += fmt.Sprintf("| `%s` | `%s` | %s |\n", field.Name(), field.TOML(), explain(field))
		}
	}
	checkManual(t, "settings", tables)
}

func TestTheManualListsEveryCounterpart(t *testing.T) {
	table := "\n| CometBFT | Shardmint | note |\n| --- | --- | --- |\n"
	for _, s := range cometfile.Settings() {
		if s.Ours != "" {
			table += fmt.Sprintf("| `%s` | `%s` | %s |\n", s.Key, s.Ours, s.Note)
		}
	}
	checkManual(t, "counterparts", table)
}

func checkManual(t *testing.T, part, tables string) {
	const path = "../docs/reference/configuration.md"
	begin, end := "<!-- "+part+" -->\n", "<!-- end of "+part+" -->"
	text, err := os.ReadFile(path)
	require.NoError(t, err)
	before, _, _ := strings.Cut(string(text), begin)
	_, after, _ := strings.Cut(string(text), end)
	want := before + begin + tables + "\n" + end + after
	if *update {
		require.NoError(t, os.WriteFile(path, []byte(want), 0o644))
		return
	}
	require.Equal(t, want, string(text), "run: go test ./config -run Manual -update")
}
