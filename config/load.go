package config

import (
	"bytes"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/shardmint/shardmint/internal/base/cometfile"
	"github.com/shardmint/shardmint/internal/base/fields"
)

const envPrefix = "SHARDMINT_"

// Default returns the settings of a miner that listens on loopback only.
func Default() *Config {
	c := new(Config)
	for _, setting := range c.settings() {
		if text, ok := setting.Tag.Lookup("default"); ok {
			mustSet(setting, text)
		}
	}
	return c
}

// mustSet is for the values in Config's tags.
func mustSet(setting fields.Field, text string) {
	if err := setting.Set(text); err != nil {
		panic(fmt.Sprintf("config: a tag of %s: %v", setting.Path, err))
	}
}

func (c *Config) settings() []fields.Field {
	return slices.DeleteFunc(fields.Of(c, "toml"), fields.Field.IsGroup)
}

// Override is a setting from somewhere other than the file.
type Override struct {
	// Source names it in errors, as in "--app".
	Source string
	// Key is as in "p2p.peers". In Value, a list's items are separated by commas.
	Key, Value string
}

// Load returns valid settings from, in rising order of precedence, the defaults, the home's
// config.toml, the environment and overrides. The variable for p2p.peers is SHARDMINT_P2P_PEERS.
func Load(home Home, overrides ...Override) (*Config, error) {
	inherited, err := Default().environment()
	if err != nil {
		return nil, err
	}
	return load(home, append(inherited, overrides...))
}

// LoadFile is Load without the environment, for settings that are to be saved again.
func LoadFile(home Home) (*Config, error) { return load(home, nil) }

func load(home Home, overrides []Override) (*Config, error) {
	path := home.ConfigFile()
	text, err := read(path, "make a home with `shardmint init` or `shardmint testnet`, or name another with --home")
	if err != nil {
		return nil, err
	}
	// Taken for the defaults, a file that a failed copy left empty would make any node a miner.
	if len(bytes.TrimSpace(text)) == 0 {
		return nil, fmt.Errorf("%s is empty; restore it, or remove it and run `shardmint init` for the defaults", path)
	}
	c := Default()
	lines, err := fields.DecodeTOML(text, c)
	if err != nil {
		adviseOnSetting(text, err)
		err = first(cometfile.Recognize(text), err)
	}
	// A newer format explains any key that this version does not know.
	if err := first(checkFormat(c.Format), err); err != nil {
		return nil, lines.InFile(path, err)
	}
	if err := c.set(overrides); err != nil {
		return nil, err
	}
	if err := c.Validate(); err != nil {
		if source, ok := blame(overrides, err); ok {
			return nil, fmt.Errorf("%s: %w", source, err)
		}
		return nil, lines.InFile(path, err)
	}
	return c, nil
}

// Apply changes settings, and then validates them all.
func (c *Config) Apply(overrides ...Override) error {
	if err := c.set(overrides); err != nil {
		return err
	}
	err := c.Validate()
	if source, ok := blame(overrides, err); ok {
		return fmt.Errorf("%s: %w", source, err)
	}
	return err
}

func (c *Config) set(overrides []Override) error {
	settings := c.settings()
	keys := make([]string, len(settings))
	for i, setting := range settings {
		keys[i] = setting.Path
	}
	for _, o := range overrides {
		i := slices.Index(keys, o.Key)
		if i < 0 {
			if s, ok := cometfile.Lookup(o.Key); ok {
				return fmt.Errorf("%s: unknown setting %q; %s", o.Source, o.Key, s.Advice())
			}
			nearest, _ := fields.Nearest(o.Key, keys)
			return fmt.Errorf("%s: unknown setting %q; the nearest valid name is %q", o.Source, o.Key, nearest)
		}
		if err := settings[i].Set(o.Value); err != nil {
			return fmt.Errorf("%s: %s: %w", o.Source, o.Key, err)
		}
	}
	return nil
}

// blame finds the override, if any, that gave the value that an error is about.
func blame(overrides []Override, err error) (source string, ok bool) {
	for _, o := range slices.Backward(overrides) {
		if o.Key == faultyField(err) {
			return o.Source, true
		}
	}
	return "", false
}

func variableOf(key string) string {
	return envPrefix + strings.ToUpper(strings.ReplaceAll(key, ".", "_"))
}

// environment refuses only a variable that looks meant for a setting. Others share the prefix:
// Kubernetes, for one, sets SHARDMINT_SERVICE_HOST beside a service of that name.
func (c *Config) environment() ([]Override, error) {
	var names []string
	var found []Override
	for _, setting := range c.settings() {
		if setting.Path == "format" {
			continue
		}
		name := variableOf(setting.Path)
		names = append(names, name)
		if value, ok := os.LookupEnv(name); ok {
			found = append(found, Override{name, setting.Path, value})
		}
	}
	for _, entry := range os.Environ() {
		name, _, _ := strings.Cut(entry, "=")
		if !strings.HasPrefix(name, envPrefix) || slices.Contains(names, name) {
			continue
		}
		// Two edits make almost anything of a short name: HOME of ROLE.
		if nearest, edits := fields.Nearest(name, names); edits <= min(2, (len(name)-len(envPrefix))/4) {
			return nil, fmt.Errorf("the environment variable %s is no setting; the nearest valid name is %s", name, nearest)
		}
	}
	return found, nil
}
