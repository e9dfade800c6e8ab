package classicabci

import (
	"errors"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"google.golang.org/protobuf/proto"

	pb "github.com/shardmint/shardmint/internal/protocol/abciconn/classicabci/classicpb"
)

// Marshal encodes the message.
func (m *RequestSetOption) Marshal() ([]byte, error) {
	return proto.Marshal(&pb.RequestSetOption{Key: m.Key, Value: m.Value})
}

// Unmarshal decodes the message.
func (m *RequestSetOption) Unmarshal(data []byte) error {
	var w pb.RequestSetOption
	err := proto.Unmarshal(data, &w)
	*m = RequestSetOption{w.Key, w.Value}
	return err
}

// Marshal encodes the message.
func (m *ResponseSetOption) Marshal() ([]byte, error) {
	return proto.Marshal(&pb.ResponseSetOption{Code: m.Code, Log: m.Log, Info: m.Info})
}

// Unmarshal decodes the message.
func (m *ResponseSetOption) Unmarshal(data []byte) error {
	var w pb.ResponseSetOption
	err := proto.Unmarshal(data, &w)
	*m = ResponseSetOption{w.Code, w.Log, w.Info}
	return err
}

// Marshal encodes the message.
func (m *RequestBeginBlock) Marshal() ([]byte, error) {
	header, err := m.Header.Marshal()
	if err != nil {
		return nil, err
	}
	evidence, err := marshalAll(m.ByzantineValidators)
	if err != nil {
		return nil, err
	}
	return proto.Marshal(&pb.RequestBeginBlock{
		Hash: m.Hash, Header: header, LastCommitInfo: commitToWire(m.LastCommitInfo), ByzantineValidators: evidence,
	})
}

// Unmarshal decodes the message.
func (m *RequestBeginBlock) Unmarshal(data []byte) error {
	var w pb.RequestBeginBlock
	if err := proto.Unmarshal(data, &w); err != nil {
		return err
	}
	*m = RequestBeginBlock{Hash: w.Hash, LastCommitInfo: commitFromWire(w.LastCommitInfo)}
	return errors.Join(m.Header.Unmarshal(w.Header), unmarshalAll(w.ByzantineValidators, &m.ByzantineValidators))
}

// Marshal encodes the message.
func (m *ResponseBeginBlock) Marshal() ([]byte, error) {
	return proto.Marshal(&pb.ResponseBeginBlock{Events: convertAll(m.Events, eventToWire)})
}

// Unmarshal decodes the message.
func (m *ResponseBeginBlock) Unmarshal(data []byte) error {
	var w pb.ResponseBeginBlock
	if err := proto.Unmarshal(data, &w); err != nil {
		return err
	}
	m.Events = convertAll(w.Events, eventFromWire)
	return nil
}

// Marshal encodes the message.
func (m *RequestDeliverTx) Marshal() ([]byte, error) {
	return proto.Marshal(&pb.RequestDeliverTx{Tx: m.Tx})
}

// Unmarshal decodes the message.
func (m *RequestDeliverTx) Unmarshal(data []byte) error {
	var w pb.RequestDeliverTx
	err := proto.Unmarshal(data, &w)
	m.Tx = w.Tx
	return err
}

// Marshal encodes the message.
func (m *RequestEndBlock) Marshal() ([]byte, error) {
	return proto.Marshal(&pb.RequestEndBlock{Height: m.Height})
}

// Unmarshal decodes the message.
func (m *RequestEndBlock) Unmarshal(data []byte) error {
	var w pb.RequestEndBlock
	err := proto.Unmarshal(data, &w)
	m.Height = w.Height
	return err
}

// Marshal encodes the message.
func (m *ResponseEndBlock) Marshal() ([]byte, error) {
	updates, err := marshalAll(m.ValidatorUpdates)
	if err != nil {
		return nil, err
	}
	w := pb.ResponseEndBlock{ValidatorUpdates: updates, Events: convertAll(m.Events, eventToWire)}
	if m.ConsensusParamUpdates != nil {
		if w.ConsensusParamUpdates, err = m.ConsensusParamUpdates.Marshal(); err != nil {
			return nil, err
		}
	}
	return proto.Marshal(&w)
}

// Unmarshal decodes the message.
func (m *ResponseEndBlock) Unmarshal(data []byte) error {
	var w pb.ResponseEndBlock
	if err := proto.Unmarshal(data, &w); err != nil {
		return err
	}
	*m = ResponseEndBlock{Events: convertAll(w.Events, eventFromWire)}
	if w.ConsensusParamUpdates != nil {
		m.ConsensusParamUpdates = new(cmtproto.ConsensusParams)
		if err := m.ConsensusParamUpdates.Unmarshal(w.ConsensusParamUpdates); err != nil {
			return err
		}
	}
	return unmarshalAll(w.ValidatorUpdates, &m.ValidatorUpdates)
}

// Marshal encodes the message.
func (m *ResponseCommit) Marshal() ([]byte, error) {
	return proto.Marshal(&pb.ResponseCommit{Data: m.Data, RetainHeight: m.RetainHeight})
}

// Unmarshal decodes the message.
func (m *ResponseCommit) Unmarshal(data []byte) error {
	var w pb.ResponseCommit
	err := proto.Unmarshal(data, &w)
	*m = ResponseCommit{w.Data, w.RetainHeight}
	return err
}

// Marshal encodes the message.
func (m *RequestPrepareProposal) Marshal() ([]byte, error) {
	evidence, err := marshalAll(m.Misbehavior)
	if err != nil {
		return nil, err
	}
	return proto.Marshal(&pb.RequestPrepareProposal{
		MaxTxBytes: m.MaxTxBytes, Txs: m.Txs, LocalLastCommit: commitToWire(m.LocalLastCommit), Misbehavior: evidence,
		Height: m.Height, Time: timeToWire(m.Time), NextValidatorsHash: m.NextValidatorsHash, ProposerAddress: m.ProposerAddress,
	})
}

// Unmarshal decodes the message.
func (m *RequestPrepareProposal) Unmarshal(data []byte) error {
	var w pb.RequestPrepareProposal
	if err := proto.Unmarshal(data, &w); err != nil {
		return err
	}
	*m = RequestPrepareProposal{
		MaxTxBytes: w.MaxTxBytes, Txs: w.Txs, LocalLastCommit: commitFromWire(w.LocalLastCommit),
		Height: w.Height, Time: timeFromWire(w.Time), NextValidatorsHash: w.NextValidatorsHash, ProposerAddress: w.ProposerAddress,
	}
	return unmarshalAll(w.Misbehavior, &m.Misbehavior)
}

// Marshal encodes the message.
func (m *RequestProcessProposal) Marshal() ([]byte, error) {
	evidence, err := marshalAll(m.Misbehavior)
	if err != nil {
		return nil, err
	}
	return proto.Marshal(&pb.RequestProcessProposal{
		Txs: m.Txs, ProposedLastCommit: commitToWire(m.ProposedLastCommit), Misbehavior: evidence, Hash: m.Hash,
		Height: m.Height, Time: timeToWire(m.Time), NextValidatorsHash: m.NextValidatorsHash, ProposerAddress: m.ProposerAddress,
	})
}

// Unmarshal decodes the message.
func (m *RequestProcessProposal) Unmarshal(data []byte) error {
	var w pb.RequestProcessProposal
	if err := proto.Unmarshal(data, &w); err != nil {
		return err
	}
	*m = RequestProcessProposal{
		Txs: w.Txs, ProposedLastCommit: commitFromWire(w.ProposedLastCommit), Hash: w.Hash,
		Height: w.Height, Time: timeFromWire(w.Time), NextValidatorsHash: w.NextValidatorsHash, ProposerAddress: w.ProposerAddress,
	}
	return unmarshalAll(w.Misbehavior, &m.Misbehavior)
}

func commitToWire(c CommitInfo) *pb.CommitInfo {
	return &pb.CommitInfo{Round: c.Round, Votes: convertAll(c.Votes, func(v VoteInfo) *pb.VoteInfo {
		return &pb.VoteInfo{
			Validator:       &pb.Validator{Address: v.Validator.Address, Power: v.Validator.Power},
			SignedLastBlock: v.SignedLastBlock,
		}
	})}
}

func commitFromWire(c *pb.CommitInfo) CommitInfo {
	return CommitInfo{c.GetRound(), convertAll(c.GetVotes(), func(v *pb.VoteInfo) VoteInfo {
		return VoteInfo{abci.Validator{Address: v.Validator.GetAddress(), Power: v.Validator.GetPower()}, v.SignedLastBlock}
	})}
}

func eventToWire(e abci.Event) *pb.Event {
	return &pb.Event{Type: e.Type, Attributes: convertAll(e.Attributes, func(a abci.EventAttribute) *pb.EventAttribute {
		return &pb.EventAttribute{Key: []byte(a.Key), Value: []byte(a.Value), Index: a.Index}
	})}
}

// eventFromWire keeps the bytes of 0.34's attributes as they are, text or not.
func eventFromWire(e *pb.Event) abci.Event {
	return abci.Event{Type: e.Type, Attributes: convertAll(e.Attributes, func(a *pb.EventAttribute) abci.EventAttribute {
		return abci.EventAttribute{Key: string(a.Key), Value: string(a.Value), Index: a.Index}
	})}
}

func timeToWire(t time.Time) *pb.Timestamp {
	return &pb.Timestamp{Seconds: t.Unix(), Nanos: int32(t.Nanosecond())}
}

func timeFromWire(t *pb.Timestamp) time.Time {
	if t == nil {
		return time.Time{}
	}
	return time.Unix(t.Seconds, int64(t.Nanos)).UTC()
}

// nested is a pointer to one of ABCI 2.0's messages.
type nested[T any] interface {
	*T
	Marshal() ([]byte, error)
	Unmarshal([]byte) error
}

func marshalAll[T any, P nested[T]](messages []T) ([][]byte, error) {
	encoded := make([][]byte, len(messages))
	for i := range messages {
		var err error
		if encoded[i], err = P(&messages[i]).Marshal(); err != nil {
			return nil, err
		}
	}
	return encoded, nil
}

func unmarshalAll[T any, P nested[T]](encoded [][]byte, into *[]T) error {
	for _, data := range encoded {
		var message T
		if err := P(&message).Unmarshal(data); err != nil {
			return err
		}
		*into = append(*into, message)
	}
	return nil
}
