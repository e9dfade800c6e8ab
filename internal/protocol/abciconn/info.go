package abciconn

import (
	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/version"
)

// InfoRequest tells the application the versions that CometBFT 0.38 would.
func InfoRequest() *abci.RequestInfo {
	return &abci.RequestInfo{Version: "0.38.0", BlockVersion: version.BlockProtocol, P2PVersion: version.P2PProtocol, AbciVersion: "2.0.0"}
}
