package bench

import (
	"context"
	"crypto/ed25519"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime"

	"golang.org/x/sync/errgroup"

	"github.com/shardmint/shardmint/apps/coin"
	"github.com/shardmint/shardmint/crypto"
)

const (
	// bareTransfer is the size of a transfer with no memo.
	bareTransfer = 143
	// maxSenders bounds the keys that NewAccounts derives. The other accounts only receive.
	maxSenders = 100_000
	balance    = 1_000_000_000
)

// Accounts are those among which coins move.
type Accounts struct {
	Senders    []ed25519.PrivateKey
	Recipients []coin.Address
	// Unused says that no sender has sent anything yet, which saves asking for the nonces.
	Unused bool
}

// NewAccounts makes up accounts whose keys anyone can derive. Up to senders of them have one.
func NewAccounts(count, senders int, shards uint32) Accounts {
	a := Accounts{Senders: make([]ed25519.PrivateKey, min(count, max(senders, int(shards)), maxSenders)), Recipients: make([]coin.Address, count), Unused: true}
	_ = inParallel(context.Background(), count, func(i int) error { // It cannot fail.
		seed := crypto.Sum(binary.BigEndian.AppendUint64([]byte("shardmint bench"), uint64(i)))
		if a.Recipients[i] = coin.Address(seed[:]); i < len(a.Senders) {
			// The first ones are placed, so that every shard has a sender.
			if a.Senders[i] = ed25519.NewKeyFromSeed(seed[:]); i < int(shards) {
				a.Senders[i] = coin.KeyOnShard(seed[:], uint32(i), shards)
			}
			a.Recipients[i] = addressOf(a.Senders[i])
		}
		return nil
	})
	return a
}

// Add adds an account that sends and receives.
func (a *Accounts) Add(key ed25519.PrivateKey) {
	a.Senders, a.Recipients = append(a.Senders, key), append(a.Recipients, addressOf(key))
}

// Genesis funds every account.
func (a Accounts) Genesis() coin.Genesis {
	g := coin.Genesis{Accounts: make([]coin.GenesisAccount, len(a.Recipients))}
	for i, address := range a.Recipients {
		g.Accounts[i] = coin.GenesisAccount{Address: address, Balance: balance}
	}
	return g
}

func addressOf(key ed25519.PrivateKey) coin.Address {
	return coin.AddressOf(ed25519.PublicKey(key[ed25519.SeedSize:]))
}

type transfers struct {
	tag
	accounts Accounts
	cross    float64
	padding  string
	signed   [][]byte
}

// Transfers is signed transfers of one coin, of which a share go to another shard. They are signed
// before the run begins.
func Transfers(accounts Accounts, size int, cross float64) (Workload, error) {
	if least, most := bareTransfer+labelBytes, bareTransfer+coin.MaxMemoBytes; size < least || size > most {
		return nil, fmt.Errorf("a transfer has %d to %d bytes here, not %d", least, most, size)
	}
	if !(cross >= 0 && cross <= 1) {
		return nil, errors.New("the share of cross-shard transfers must be from 0 to 1")
	}
	return &transfers{tag: newTag(), accounts: accounts, cross: cross, padding: string(filler(size - bareTransfer - labelBytes))}, nil
}

type sender struct {
	key   ed25519.PrivateKey
	nonce uint64
}

func (w *transfers) prepare(ctx context.Context, r *run) error {
	network := coin.NetworkOf(r.Network.ChainID)
	senders, recipients := make([][]sender, network.Shards), make([][]coin.Address, network.Shards)
	for _, address := range w.accounts.Recipients {
		recipients[address.Shard(network.Shards)] = append(recipients[address.Shard(network.Shards)], address)
	}
	for _, key := range w.accounts.Senders {
		s, address := sender{key: key}, addressOf(key)
		shard := address.Shard(network.Shards)
		if !w.accounts.Unused {
			account, err := query(ctx, r, shard, fmt.Sprintf("path=%%22%s%%22&data=0x%x", coin.QueryAccount, address[:]), coin.DecodeAccount)
			if err != nil {
				return err
			}
			if s.nonce = account.Nonce; account.Balance == 0 {
				continue
			}
		}
		senders[shard] = append(senders[shard], s)
	}
	for shard := range senders {
		if len(senders[shard]) == 0 {
			return fmt.Errorf("no account on shard %d has coins to send; name a home with funded keys", shard)
		}
	}
	params, err := query(ctx, r, 0, "path=%22"+coin.QueryParams+"%22", coin.DecodeParams)
	if err != nil {
		return err
	}

	r.Progress(fmt.Sprintf("signing %d transfers", r.Txs()))
	w.signed = make([][]byte, r.Txs())
	shards := len(senders)
	return inParallel(ctx, len(w.signed), func(i int) (err error) {
		random := rand.New(rand.NewPCG(uint64(i), 0))
		from, turn := i%shards, i/shards
		to := from
		if shards > 1 && random.Float64() < w.cross {
			to = (from + 1 + random.IntN(shards-1)) % shards
		}
		s := senders[from][turn%len(senders[from])]
		w.signed[i], err = coin.Tx{
			Kind: coin.KindTransfer, Nonce: s.nonce + uint64(turn/len(senders[from])), Fee: params.MinFee, Amount: 1,
			To: recipients[to][random.IntN(len(recipients[to]))], Memo: string(w.appendLabel(nil, i)) + w.padding,
		}.Sign(s.key, network)
		return err
	})
}

func (w *transfers) appendTx(buf []byte, tx int) []byte { return append(buf, w.signed[tx]...) }

func query[T any](ctx context.Context, r *run, shard uint32, arguments string, decode func([]byte) (T, error)) (value T, err error) {
	answer, err := get[struct {
		Response struct {
			Code  uint32
			Log   string
			Value []byte
		}
	}](ctx, r.client, r.Network.Shards[shard][0]+"/abci_query?"+arguments)
	if err != nil {
		return value, err
	}
	if answer.Response.Code != 0 {
		return value, fmt.Errorf("shard %d refuses a query: %s", shard, answer.Response.Log)
	}
	return decode(answer.Response.Value)
}

// inParallel calls do for each number below count, on all cores.
func inParallel(ctx context.Context, count int, do func(int) error) error {
	group, ctx := errgroup.WithContext(ctx)
	for first, step := 0, runtime.GOMAXPROCS(0); first < step; first++ {
		group.Go(func() (err error) {
			for i := first; i < count && err == nil; i += step {
				if err = do(i); err == nil && i%1024 < step {
					err = ctx.Err()
				}
			}
			return err
		})
	}
	return group.Wait()
}
