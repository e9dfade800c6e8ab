package config

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/shardmint/shardmint/internal/base/cometfile"
	"github.com/shardmint/shardmint/internal/base/fields"
	"github.com/shardmint/shardmint/internal/base/textfile"
)

// adviseOnSetting gives an unknown key of config.toml its counterpart, if the key is CometBFT's.
// The nearest name would often be a setting with another meaning.
func adviseOnSetting(text []byte, err error) {
	unknown, ok := errors.AsType[*fields.UnknownKey](err)
	if !ok {
		return
	}
	settings := cometfile.SettingsUnder(text, unknown.Path)
	if s, ok := cometfile.Lookup(unknown.Path); ok && (len(settings) == 0 || s.Ours == "" && !anyCounterpart(settings)) {
		settings = []cometfile.Setting{s}
	} else if !ok && len(settings) == 0 {
		settings = inAnySection(unknown.Name)
	}
	var advice []string
	for _, s := range settings {
		advice = append(advice, s.Advice())
	}
	if len(advice) > 0 {
		unknown.Advice = strings.Join(advice, ". ")
	}
}

func anyCounterpart(settings []cometfile.Setting) bool {
	return slices.ContainsFunc(settings, func(s cometfile.Setting) bool { return s.Ours != "" })
}

// inAnySection finds a key that was pasted without its section. A name that a setting of ours has
// too is taken to be ours.
func inAnySection(name string) (found []cometfile.Setting) {
	if slices.ContainsFunc(Default().settings(), func(f fields.Field) bool { return f.Name() == name }) {
		return nil
	}
	for _, s := range cometfile.Settings() {
		if s.Key == name || strings.HasSuffix(s.Key, "."+name) {
			found = append(found, s)
		}
	}
	return found
}

// adviseOnGenesis is adviseOnSetting for genesis.json.
func adviseOnGenesis(err error) {
	if unknown, ok := errors.AsType[*fields.UnknownKey](err); ok {
		unknown.Advice = cmp.Or(cometfile.GenesisKey(unknown.Path), unknown.Advice)
	}
}

// checkCometValue refuses a value in CometBFT's form with ours, where the setting's own check would
// only say what it expects.
func checkCometValue(setting fields.Field) error {
	values, isList := setting.Value.Interface().([]string)
	if !isList {
		values = []string{setting.Value.String()}
	}
	for _, value := range values {
		if advice := cometfile.Value(setting.Path, strings.TrimSpace(value)); advice != "" {
			return &fields.Error{Path: setting.Path, Err: errors.New(advice)}
		}
	}
	return nil
}

// checkNotComet keeps whatever would change a home out of one of CometBFT's. It has config.toml and
// node_key.json where ours has, and its data/ holds the record of what its validator has signed.
func (h Home) checkNotComet() error {
	text, _ := textfile.Read(h.NodeKeyFile()) // Whoever needs the key reports its faults.
	if errors.Is(cometfile.Recognize(text), cometfile.ErrNodeKey) {
		return fmt.Errorf("%s is a CometBFT home, going by its config/node_key.json, and Shardmint does not run from one. "+
			"Nothing in it was changed. Keep it whole, with its keys and data/priv_validator_state.json, and %s", h, cometfile.OwnHome)
	}
	return nil
}
