package kvstore

import (
	"encoding/base64"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"strconv"
	"strings"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/shardmint/shardmint/apps/internal/validators"
	"github.com/shardmint/shardmint/crossshard"
)

const (
	// No transaction can write a key that holds "=". This one is always there, which also gives a
	// proof of absence the neighbour that ICS-23 needs.
	settingsKey  = "=settings"
	validatorKey = "val"
)

// settings is what the application keeps beside its users' keys.
type settings struct {
	validatorTxs  bool
	shard, shards uint32
	validators    validators.Set
}

func genesisSettings(req *abci.RequestInitChain) (s settings, err error) {
	var appState struct {
		ValidatorTxs bool `json:"validator_txs"`
	}
	if len(req.AppStateBytes) > 0 {
		if err := json.Unmarshal(req.AppStateBytes, &appState); err != nil {
			return s, fmt.Errorf(`the app_state of genesis must be empty or like {"validator_txs": true}: %w`, err)
		}
	}
	if s.validatorTxs = appState.ValidatorTxs; s.validatorTxs {
		_, s.shard, s.shards = crossshard.Locate(req.ChainId)
		s.validators, err = validators.FromGenesis(req.Validators)
	}
	return s, err
}

func (s settings) encode() []byte {
	if !s.validatorTxs {
		return []byte{0}
	}
	return s.validators.Append(binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32([]byte{1}, s.shard), s.shards))
}

// decodeSettings takes nil too: a debugging tool sends blocks without InitChain.
func decodeSettings(b []byte) (settings, error) {
	if len(b) == 0 || b[0] == 0 {
		return settings{}, nil
	}
	if len(b) < 9 {
		return settings{}, errors.New("the stored settings are malformed")
	}
	set, err := validators.Decode(b[9:])
	if err != nil {
		return settings{}, err
	}
	return settings{validatorTxs: true, shard: binary.BigEndian.Uint32(b[1:]), shards: binary.BigEndian.Uint32(b[5:]), validators: set}, nil
}

func (s settings) clone() settings {
	s.validators = maps.Clone(s.validators)
	return s
}

// changeValidator applies "KEY!POWER".
func (s settings) changeValidator(change string) error {
	if s.shard != 0 {
		return fmt.Errorf("validators are changed on shard 0, and this is shard %d", s.shard)
	}
	keyText, powerText, _ := strings.Cut(change, "!")
	key, keyErr := base64.StdEncoding.DecodeString(keyText)
	power, powerErr := strconv.ParseInt(powerText, 10, 64)
	if keyErr != nil || powerErr != nil || len(key) != len(validators.Key{}) {
		return errors.New(`a validator is changed with "val=KEY!POWER": an ed25519 public key in base64, and a whole number`)
	}
	if err := s.validators.Check(validators.Key(key), power, s.shards); err != nil {
		return err
	}
	s.validators.Put(validators.Key(key), power)
	return nil
}
