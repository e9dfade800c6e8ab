package comet

import (
	"fmt"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtencoding "github.com/cometbft/cometbft/crypto/encoding"
	cmtjson "github.com/cometbft/cometbft/libs/json"
	cmttypes "github.com/cometbft/cometbft/types"

	"github.com/shardmint/shardmint/internal/protocol/rpcresult"
	"github.com/shardmint/shardmint/wire"
)

// event wraps a value of ours as CometBFT's encoder wraps its own.
func event(kind string, value any) ([]byte, error) {
	data, err := cmtjson.Marshal(value)
	return fmt.Appendf(nil, `{"type":"tendermint/event/%s","value":%s}`, kind, data), err
}

// HeaderEvent returns the data of a NewBlockHeader event.
func (c Chain) HeaderEvent(h *wire.CertifiedHeader) ([]byte, error) {
	return event(cmttypes.EventNewBlockHeader, c.HeaderResult(h))
}

// BlockEvent returns the data of a NewBlock event.
func (c Chain) BlockEvent(b *wire.MsgBlock, results *abci.ResponseFinalizeBlock) ([]byte, error) {
	block := c.Block(b)
	return event(cmttypes.EventNewBlock, struct {
		Block   *Block                      `json:"block"`
		BlockID cmttypes.BlockID            `json:"block_id"`
		Results *abci.ResponseFinalizeBlock `json:"result_finalize_block"`
		Extra   rpcresult.Header            `json:"shardmint"`
	}{block.Block, block.BlockID, results, block.Extra})
}

// BlockEventsEvent returns the data of a NewBlockEvents event.
func BlockEventsEvent(height int64, results *abci.ResponseFinalizeBlock) ([]byte, error) {
	return cmtjson.Marshal(cmttypes.EventDataNewBlockEvents{Height: height, Events: results.Events, NumTxs: int64(len(results.TxResults))})
}

// EvidenceEvent returns the data of a NewEvidence event, for evidence in the block of a height.
func (c Chain) EvidenceEvent(height int64, e *wire.Evidence) ([]byte, error) {
	return cmtjson.Marshal(cmttypes.EventDataNewEvidence{Height: height, Evidence: c.Evidence(e)})
}

// ValidatorsEvent returns the data of a ValidatorSetUpdates event.
func ValidatorsEvent(updates []abci.ValidatorUpdate) ([]byte, error) {
	var data cmttypes.EventDataValidatorSetUpdates
	for _, update := range updates {
		key, err := cmtencoding.PubKeyFromProto(update.PubKey)
		if err != nil {
			return nil, err
		}
		data.ValidatorUpdates = append(data.ValidatorUpdates, cmttypes.NewValidator(key, update.Power))
	}
	return cmtjson.Marshal(data)
}
