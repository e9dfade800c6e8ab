package coin

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/shardmint/shardmint/internal/base/fields"
)

// ErrOtherApplication is wrapped by the error of [ParseGenesis] for an app_state that was not
// written for coin, as opposed to one of coin's with a mistake in it.
var ErrOtherApplication = errors.New("the app_state of genesis is for another application than coin")

// checkOwner decides whether an app_state that coin cannot read was meant for coin. It was if it lists a
// coin address, or has only coin's keys, misspelt or not.
func checkOwner(appState []byte) error {
	const slip = 2 // edits
	var state map[string]json.RawMessage
	if !json.Valid(appState) {
		return nil
	}
	if json.Unmarshal(appState, &state) != nil {
		return fmt.Errorf("%w (it is not a JSON object)", ErrOtherApplication)
	}
	var foreign []string
	for _, key := range slices.Sorted(maps.Keys(state)) {
		nearest, edits := fields.Nearest(key, []string{"accounts", "stakes", "min_fee", "min_stake", "coins_per_power"})
		isList := edits <= slip && (nearest == "accounts" || nearest == "stakes")
		var items []json.RawMessage
		switch {
		case isList && bytes.Contains(bytes.ToLower(state[key]), []byte(`"sm1`)):
			return nil
		case edits > slip, isList && (json.Unmarshal(state[key], &items) != nil || len(items) > 0):
			foreign = append(foreign, key)
		}
	}
	if len(foreign) == 0 {
		return nil
	}
	return fmt.Errorf("%w (going by %.32q)", ErrOtherApplication, foreign[:min(len(foreign), 3)])
}
