package client

import (
	"context"
	"encoding/hex"
	"fmt"
	"time"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/protocol/rpcresult"
	"github.com/shardmint/shardmint/wire"
)

const pollInterval = 50 * time.Millisecond

// Status is what a node says of itself.
type Status struct {
	Moniker string `json:"moniker"`
	rpcresult.Node
}

// Status asks the node who it is.
func (c *Client) Status(ctx context.Context) (Status, error) {
	result, err := get[struct {
		Info struct {
			Moniker string `json:"moniker"`
		} `json:"node_info"`
		Node rpcresult.Node `json:"shardmint"`
	}](ctx, c, "/status")
	if err != nil {
		return Status{}, err
	}
	if result.Node.Shards < 1 || result.Node.Shards > wire.MaxShards {
		return Status{}, fmt.Errorf("%s is not a Shardmint node; name one with --node", c.address)
	}
	return Status{result.Info.Moniker, result.Node}, nil
}

// Shards returns how each shard stands on the node.
func (c *Client) Shards(ctx context.Context) ([]rpcresult.Shard, error) {
	result, err := get[rpcresult.Shards](ctx, c, "/shards")
	if err != nil {
		return nil, err
	}
	return result.Shards, nil
}

// Live returns an error if the node had better be restarted.
func (c *Client) Live(ctx context.Context) error {
	_, err := get[struct{}](ctx, c, "/live")
	return err
}

// Ready returns an error unless the node can serve the clients of every shard.
func (c *Client) Ready(ctx context.Context) error {
	_, err := get[struct{}](ctx, c, "/ready?all=true")
	return err
}

// Shard returns how one shard stands on the node.
func (c *Client) Shard(ctx context.Context, shard uint32) (rpcresult.Shard, error) {
	shards, err := c.Shards(ctx)
	if err != nil {
		return rpcresult.Shard{}, err
	}
	if int(shard) >= len(shards) {
		return rpcresult.Shard{}, fmt.Errorf("the node at %s follows no shard %d; name another with --node", c.address, shard)
	}
	return shards[shard], nil
}

// Peers returns how many peers the node has.
func (c *Client) Peers(ctx context.Context) (int, error) {
	result, err := get[struct {
		Peers int `json:"n_peers,string"`
	}](ctx, c, "/net_info")
	if err != nil {
		return 0, err
	}
	return result.Peers, nil
}

// Verdict is an application's answer to a transaction or a query. Code 0 is success.
type Verdict struct {
	Code      uint32 `json:"code"`
	Codespace string `json:"codespace"`
	Log       string `json:"log"`
}

// Answer is the answer to a query.
type Answer struct {
	Verdict
	Value  []byte `json:"value"`
	Height int64  `json:"height,string"`
}

// Query asks a shard's application.
func (c *Client) Query(ctx context.Context, shard uint32, path string, data []byte) (Answer, error) {
	result, err := post[struct {
		Response Answer `json:"response"`
	}](ctx, c, shard, "abci_query", map[string]any{"path": path, "data": hex.EncodeToString(data)})
	if err != nil {
		return Answer{}, err
	}
	return result.Response, nil
}

// Outcome is what became of a transaction. Height is 0 unless it is in a block.
type Outcome struct {
	Check  Verdict `json:"check_tx"`
	Result Verdict `json:"tx_result"`
	Height int64   `json:"height,string"`
}

// Commit submits a transaction and waits for its block, for as long as the node is willing to.
func (c *Client) Commit(ctx context.Context, shard uint32, tx []byte) (*Outcome, error) {
	return post[Outcome](ctx, c, shard, "broadcast_tx_commit", map[string]any{"tx": tx})
}

// Tx looks a committed transaction up.
func (c *Client) Tx(ctx context.Context, shard uint32, hash crypto.Hash) (*Outcome, error) {
	return post[Outcome](ctx, c, shard, "tx", map[string]any{"hash": hash[:]})
}

// MessagesRoute is where a node tells what became of a transaction's cross-shard messages.
func MessagesRoute(shard uint32, hash crypto.Hash) string {
	return fmt.Sprintf("/shard/%d/message?hash=0x%X", shard, hash[:])
}

// Messages follows the cross-shard messages of a transaction of the given shard.
func (c *Client) Messages(ctx context.Context, shard uint32, hash crypto.Hash) ([]rpcresult.Message, error) {
	result, err := get[rpcresult.Messages](ctx, c, MessagesRoute(shard, hash))
	if err != nil {
		return nil, err
	}
	return result.Messages, nil
}

// Poll calls done, ever less often, until it returns true or ctx ends. It reports which came first.
func Poll(ctx context.Context, done func() bool) bool {
	for pause := pollInterval; !done(); pause = min(pause+pause/8, time.Second) {
		select {
		case <-ctx.Done():
			return false
		case <-time.After(pause):
		}
	}
	return true
}
