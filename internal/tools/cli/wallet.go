package cli

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/shardmint/shardmint/apps/coin"
	"github.com/shardmint/shardmint/internal/protocol/rpcresult"
	"github.com/shardmint/shardmint/internal/tools/cli/client"
)

const (
	// stakingShard keeps the stakes.
	stakingShard = 0
	// patience is how long a command waits for a shard before it tells the user.
	patience = 5 * time.Second
)

// wallet reads and changes the coin application's state through a node.
type wallet struct {
	cmd     *cobra.Command
	node    *client.Client
	network coin.Network
}

func (t target) withWallet(cmd *cobra.Command, use func(context.Context, *wallet) error) error {
	return t.withNode(cmd, func(ctx context.Context, node *client.Client, status client.Status) error {
		return use(ctx, &wallet{cmd, node, coin.Network{ChainID: status.ChainID, Shards: status.Shards}})
	})
}

func (w *wallet) shardOf(address coin.Address) uint32 { return address.Shard(w.network.Shards) }

// query returns a value that is as new as the node's newest header of the shard. The first answer
// may not be, since a header is known before its block is executed.
func (w *wallet) query(ctx context.Context, shard uint32, path string, data []byte) ([]byte, error) {
	known, err := w.node.Shard(ctx, shard)
	if err != nil {
		return nil, err
	}
	var answer client.Answer
	var current, told bool
	asked := time.Now()
	client.Poll(ctx, func() bool {
		// Once the time is up, the shard's last refusal says more than that it is.
		if latest, latestErr := w.node.Query(ctx, shard, path, data); ctx.Err() == nil || err == nil {
			answer, err = latest, latestErr
		}
		if err == nil && answer.Code == coin.CodeNoSuchHeight && answer.Codespace == coin.Codespace {
			err = &client.Refusal{Data: answer.Log}
		}
		late := time.Since(asked) > patience
		if _, refused := errors.AsType[*client.Refusal](err); refused {
			if late && !told {
				told = true
				note(w.cmd, "Waiting for shard %d: %v", shard, err)
			}
			return false // The shard may be starting, or changing hands.
		}
		current = answer.Height >= known.HeaderHeight
		return err != nil || answer.Code != 0 || current || late
	})
	switch {
	case err != nil:
		return nil, fmt.Errorf("cannot ask shard %d: %w", shard, err)
	case answer.Code != 0 && answer.Codespace != coin.Codespace:
		return nil, w.notCoin()
	case answer.Code != 0:
		return nil, fmt.Errorf("shard %d refused the query: %s", shard, answer.Log)
	case !current || known.CatchingUp && known.Problem == "":
		note(w.cmd, "The node is behind: this is shard %d as it was at height %d.", shard, answer.Height)
	}
	return answer.Value, nil
}

func (w *wallet) notCoin() error {
	return fmt.Errorf("the chain %s does not run the coin application; use one made with --app coin", w.network.ChainID)
}

// params also tells coin from other applications, for which every account would look empty.
func (w *wallet) params(ctx context.Context, shard uint32) (coin.Params, error) {
	value, err := w.query(ctx, shard, coin.QueryParams, []byte("params")) // A light node needs the data to be the key.
	if err != nil {
		return coin.Params{}, err
	}
	params, err := coin.DecodeParams(value)
	if err != nil || params.CoinsPerPower == 0 {
		return params, w.notCoin()
	}
	return params, nil
}

func (w *wallet) account(ctx context.Context, address coin.Address) (coin.Account, error) {
	value, err := w.query(ctx, w.shardOf(address), coin.QueryAccount, address[:])
	if err != nil {
		return coin.Account{}, err
	}
	return coin.DecodeAccount(value)
}

func (w *wallet) stake(ctx context.Context, miner [32]byte) (coin.Stake, error) {
	value, err := w.query(ctx, stakingShard, coin.QueryStake, miner[:])
	if err != nil {
		return coin.Stake{}, err
	}
	return coin.DecodeStake(value)
}

// awaitHeader lets the node catch up with a block that a peer told it of, so that the next command
// sees what this one did.
func (w *wallet) awaitHeader(ctx context.Context, shard uint32, height int64) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	client.Poll(ctx, func() bool {
		known, err := w.node.Shard(ctx, shard)
		return err != nil || known.HeaderHeight >= height
	})
}

// trouble says what is known of why a shard is slow, or nothing.
func (w *wallet) trouble(ctx context.Context, shard uint32) string {
	// The command's own time may be up by now.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
	defer cancel()
	known, err := w.node.Shard(ctx, shard)
	if err != nil {
		return ""
	}
	return troubleWith(known, time.Now())
}

func troubleWith(s rpcresult.Shard, now time.Time) string {
	switch age := now.Sub(s.Time); {
	case s.Problem != "":
		return " (" + s.Problem + ")"
	case age >= patience && len(s.Hash) > 0:
		return fmt.Sprintf(" (it is stalled at height %d, with no block for %s)", s.Height, age.Round(time.Second))
	}
	return ""
}
