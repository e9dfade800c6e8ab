package config

import (
	"bytes"
	"fmt"
	"strings"

	"github.com/shardmint/shardmint/internal/base/fields"
	"github.com/shardmint/shardmint/internal/base/vfs"
)

const (
	commentWidth = 88
	preface      = "The settings of a Shardmint node, which reads them when it starts. A setting that is left out " +
		"has its default. An environment variable beats this file (SHARDMINT_LOG_LEVEL for log_level, " +
		"SHARDMINT_P2P_PEERS for peers under [p2p]), and a flag beats both."
)

// Save writes the settings as the home's config.toml, each with its explanation.
func (c *Config) Save(home Home) error {
	if err := c.Validate(); err != nil {
		return err
	}
	var out bytes.Buffer
	comment(&out, preface)
	for _, field := range fields.Of(c, "toml") {
		help := explain(field)
		if field.IsGroup() {
			fmt.Fprintf(&out, "\n\n[%s]\n", field.Path)
			comment(&out, help)
			continue
		}
		out.WriteByte('\n')
		comment(&out, help)
		fmt.Fprintf(&out, "%s = %s\n", field.Name(), field.TOML())
	}
	return vfs.WriteAtomic(vfs.OS{}, home.ConfigFile(), out.Bytes(), 0o644)
}

func explain(field fields.Field) string {
	help := field.Tag.Get("help")
	if choices := strings.Fields(field.Tag.Get("oneof")); len(choices) > 0 {
		help += " One of: " + strings.Join(choices, ", ") + "."
	}
	return help
}

func comment(out *bytes.Buffer, text string) {
	line := "#"
	for _, word := range strings.Fields(text) {
		if len(line)+1+len(word) > commentWidth {
			fmt.Fprintln(out, line)
			line = "#"
		}
		line += " " + word
	}
	fmt.Fprintln(out, line)
}
