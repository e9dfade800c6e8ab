package events

import (
	"fmt"
	"slices"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/libs/pubsub/query"
	"github.com/cometbft/cometbft/libs/pubsub/query/syntax"
	cmttypes "github.com/cometbft/cometbft/types"

	"github.com/shardmint/shardmint/internal/protocol/verify"
)

// attributes are what a query is matched against, by "type.key".
type attributes = map[string][]string

// Filter is a query, and the kinds of event that can match it.
type Filter struct {
	text  string
	query *query.Query
	kinds map[string]bool
	// byKind is whether the kind alone decides a match.
	byKind bool
}

// NewFilter works out which kinds of event a query can match, so that no other is fetched.
func NewFilter(text string, q *query.Query) (*Filter, error) {
	onKind := slices.DeleteFunc(slices.Clone(q.Syntax()), func(c syntax.Condition) bool { return c.Tag != cmttypes.EventTypeKey })
	kindQuery, err := query.Compile(onKind)
	if err != nil {
		return nil, err
	}
	f := &Filter{text: text, query: q, kinds: make(map[string]bool), byKind: len(onKind) == len(q.Syntax())}
	note := func(q *query.Query, kinds ...string) {
		for _, kind := range kinds {
			if ok, _ := q.Matches(attributesOf(kind, nil)); ok {
				f.kinds[kind] = true
			}
		}
	}
	// The first kinds have the application's attributes too. The others have only their kind.
	note(kindQuery, cmttypes.EventNewBlock, cmttypes.EventNewBlockEvents, cmttypes.EventTx)
	note(q, cmttypes.EventNewBlockHeader, cmttypes.EventNewEvidence, cmttypes.EventValidatorSetUpdates)
	note(q, consensusKinds()...)
	return f, nil
}

// KeepVerifiable leaves only the kinds that can be verified against headers. It fails if the query would
// then never match.
func (f *Filter) KeepVerifiable() error {
	for _, condition := range f.query.Syntax() {
		if tag := condition.Tag; tag != cmttypes.EventTypeKey && tag != cmttypes.TxHashKey && tag != cmttypes.TxHeightKey {
			return fmt.Errorf("%w the attribute %s: no header commits to an application's events", verify.ErrUnverifiable, tag)
		}
	}
	before := len(f.kinds)
	for _, kind := range append(consensusKinds(), cmttypes.EventValidatorSetUpdates) {
		delete(f.kinds, kind)
	}
	if before > 0 && len(f.kinds) == 0 {
		return fmt.Errorf("%w such events: no header commits to them", verify.ErrUnverifiable)
	}
	return nil
}

func (f *Filter) wants(kinds ...string) bool {
	return slices.ContainsFunc(kinds, func(kind string) bool { return f.kinds[kind] })
}

func (f *Filter) matches(a attributes) bool {
	if f.byKind {
		return true
	}
	ok, _ := f.query.Matches(a) // It never fails.
	return ok
}

// attributesOf lists all of an event's attributes, indexed or not, as CometBFT does.
func attributesOf(kind string, events []abci.Event) attributes {
	a := make(attributes)
	for _, event := range events {
		for _, attribute := range event.Attributes {
			if event.Type != "" && attribute.Key != "" {
				tag := event.Type + "." + attribute.Key
				a[tag] = append(a[tag], attribute.Value)
			}
		}
	}
	a[cmttypes.EventTypeKey] = append(a[cmttypes.EventTypeKey], kind)
	return a
}
