package cometfile

import (
	"strings"

	"github.com/shardmint/shardmint/internal/base/fields"
)

// GenesisAliases lets consensus_params be copied whole from CometBFT 0.34, which wrote time_iota_ms
// and never read it.
func GenesisAliases() fields.Aliases {
	return fields.Aliases{
		"consensus_params.block.time_iota_ms":  "",
		"consensus_params.version.app_version": "app",
	}
}

// GenesisKey says what to do about a key of CometBFT's or the Cosmos SDK's in a genesis of ours. It
// returns "" for any other key.
func GenesisKey(path string) string {
	if strings.HasPrefix(path, "miners[") && strings.HasSuffix(path, "].address") {
		return "a CometBFT validator has it, and a miner does not; add miners with `shardmint genesis add-miner`"
	}
	switch path {
	case "validators":
		return `"miners" takes the place of CometBFT's validators; remove it, and add them with ` + "`shardmint genesis add-miner`"
	case "consensus":
		return `the Cosmos SDK writes it; move its "params" to "consensus_params" at the top of the file, and remove the rest`
	case "app_name", "app_version":
		return "the Cosmos SDK writes it for its own tools, and it has no counterpart; remove it"
	case "consensus_params.evidence.max_age":
		return `it is obsolete since Tendermint 0.33; use "max_age_num_blocks" and "max_age_duration"`
	case "consensus_params.evidence.max_num":
		return `it is obsolete since Tendermint 0.34; "max_bytes" limits a block's evidence`
	case "consensus_params.synchrony", "consensus_params.feature":
		return "CometBFT 1 writes it, and it has no counterpart; remove it"
	}
	return ""
}
