// Package cometfile recognises the files and settings of CometBFT 0.34 to 0.40 and of the Cosmos
// SDK, and says what takes their place in Shardmint. No advice here moves, replaces or quotes a key.
package cometfile

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"
)

// OwnHome is the way forward for whoever has a CometBFT home, which leaves that home as it is.
const OwnHome = "make a separate home with `shardmint init --home NEW_FOLDER`"

// ErrNodeKey is wrapped by what Recognize returns for node_key.json.
var ErrNodeKey = errors.New("a CometBFT key file (node_key.json), a node's private key")

// Recognize returns an error that says what the text is and what to do, if it is a whole file of
// CometBFT's or the Cosmos SDK's. Otherwise it returns nil.
func Recognize(text []byte) error {
	var keys map[string]json.RawMessage
	if json.Unmarshal(text, &keys) != nil {
		return recognizeTOML(text)
	}
	has := func(names ...string) bool {
		for _, name := range names {
			if keys[name] == nil {
				return false
			}
		}
		return true
	}
	switch {
	case has("priv_key", "address"), has("priv_key", "pub_key"):
		return errors.New("this is a CometBFT key file (priv_validator_key.json), a validator's private key, which Shardmint does not read. " +
			"Keep it where its validator needs it, keep a backup, and send it to nobody. A miner needs a BLS key too: " +
			OwnHome + ", whose public part `shardmint show-miner` prints")
	case has("priv_key"):
		return fmt.Errorf("this is %w, which Shardmint does not read. Keep it, since the ID that CometBFT's peers dial comes from it, and %s", ErrNodeKey, OwnHome)
	case has("height", "round", "step"):
		return errors.New("this is CometBFT's priv_validator_state.json, which Shardmint does not read. " +
			"Keep it with its validator's key, since it prevents signing twice, and " + OwnHome)
	case has("@type", "key"), has("type", "value") && strings.Contains(string(keys["type"]), "/PubKey"):
		return errors.New("this is a CometBFT validator's public key. A miner also has a binding to its BLS key, and `shardmint show-miner` prints both")
	case has("body", "auth_info"):
		return errors.New("this is a Cosmos SDK transaction, such as a gentx. A miner enters a genesis by what `shardmint show-miner` prints")
	}
	return recognizeGenesis(keys)
}

func recognizeGenesis(keys map[string]json.RawMessage) error {
	ours := []string{"format", "shards", "committee_size", "epoch_length", "miners"}
	var lacks []string
	for _, key := range ours {
		if keys[key] == nil {
			lacks = append(lacks, key)
		}
	}
	theirs := keys["validators"] != nil || keys["consensus"] != nil || len(lacks) == len(ours)
	if keys["chain_id"] == nil || keys["miners"] != nil || !theirs {
		return nil
	}
	what, params := "a CometBFT genesis", "consensus_params into it"
	if keys["consensus"] != nil || keys["app_name"] != nil {
		what, params = "the Cosmos SDK's form of a CometBFT genesis", "consensus.params into it as consensus_params"
	}
	return fmt.Errorf("this is %s, which lacks %s. Miners take the place of validators, each with the key binding that "+
		"`shardmint show-miner` prints. Save the application's state with `jq .app_state`, make a new genesis with "+
		"`shardmint genesis create --app-state STATE_FILE`, and copy %s", what, strings.Join(lacks, ", "), params)
}
