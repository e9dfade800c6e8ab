package rpc

import (
	"context"
	"fmt"
	"html"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/shardmint/shardmint/rpc/internal/jsonrpc"
)

// route is one method.
type route struct {
	// params are in the order that a call by position gives them.
	params []string
	// answer returns JSON, or what CometBFT's encoder makes JSON of. Broadcasts have none.
	answer    func(*request, context.Context) (any, error)
	broadcast waitMode
	// heavy answers can be as large as a block.
	heavy bool
	// aboutNode routes answer even if the shard has forked.
	aboutNode bool
}

// request is one call, as its route sees it.
type request struct {
	*exchange
	jsonrpc.Args
	id []byte
}

func routes(unsafe bool) map[string]route {
	p := strings.Fields
	all := map[string]route{
		"health":          {answer: (*request).health},
		"live":            {answer: (*request).live, aboutNode: true},
		"ready":           {answer: (*request).ready, params: p("all"), aboutNode: true},
		"status":          {answer: (*request).status, aboutNode: true},
		"shards":          {answer: (*request).shards, aboutNode: true},
		"net_info":        {answer: (*request).netInfo, aboutNode: true},
		"genesis":         {answer: (*request).genesis, aboutNode: true, heavy: true},
		"genesis_chunked": {answer: (*request).genesisChunked, params: p("chunk"), aboutNode: true, heavy: true},

		"header":           {answer: (*request).header, params: p("height")},
		"header_by_hash":   {answer: (*request).headerByHash, params: p("hash")},
		"commit":           {answer: (*request).commit, params: p("height")},
		"validators":       {answer: (*request).validators, params: p("height page per_page")},
		"blockchain":       {answer: (*request).blockchain, params: p("minHeight maxHeight"), heavy: true},
		"block":            {answer: (*request).block, params: p("height"), heavy: true},
		"block_by_hash":    {answer: (*request).blockByHash, params: p("hash"), heavy: true},
		"block_results":    {answer: (*request).blockResults, params: p("height"), heavy: true},
		"consensus_params": {answer: (*request).consensusParams, params: p("height")},

		"tx":           {answer: (*request).tx, params: p("hash prove"), heavy: true},
		"tx_search":    {answer: (*request).txSearch, params: p("query prove page per_page order_by"), heavy: true},
		"block_search": {answer: (*request).blockSearch, params: p("query page per_page order_by"), heavy: true},
		"message":      {answer: (*request).message, params: p("hash"), aboutNode: true},

		"abci_info":            {answer: (*request).abciInfo},
		"abci_query":           {answer: (*request).abciQuery, params: p("path data height prove")},
		"check_tx":             {answer: (*request).checkTx, params: p("tx")},
		"unconfirmed_txs":      {answer: (*request).unconfirmedTxs, params: p("limit"), heavy: true},
		"num_unconfirmed_txs":  {answer: (*request).numUnconfirmedTxs},
		"consensus_state":      {answer: (*request).consensusState},
		"dump_consensus_state": {answer: (*request).dumpConsensusState},

		"broadcast_tx_async":  {broadcast: untilQueued, params: p("tx")},
		"broadcast_tx_sync":   {broadcast: untilChecked, params: p("tx")},
		"broadcast_tx_commit": {broadcast: untilCommitted, params: p("tx")},
		"broadcast_evidence":  {answer: (*request).broadcastEvidence, params: p("evidence"), aboutNode: true},

		"subscribe":       {answer: (*request).subscribe, params: p("query")},
		"unsubscribe":     {answer: (*request).unsubscribe, params: p("query"), aboutNode: true},
		"unsubscribe_all": {answer: (*request).unsubscribeAll, aboutNode: true},
	}
	if unsafe {
		all["dial_seeds"] = route{answer: (*request).dialSeeds, params: p("seeds"), aboutNode: true}
		all["dial_peers"] = route{answer: (*request).dialPeers, params: p("peers persistent unconditional private"), aboutNode: true}
		all["unsafe_flush_mempool"] = route{answer: (*request).flushMempool, aboutNode: true}
	}
	return all
}

// listRoutes writes the routes as links for a browser, and as plain lines for anything else.
func (e *endpoint) listRoutes(w http.ResponseWriter, r *http.Request) {
	base := ""
	if strings.Contains(r.URL.Path, "shard") {
		base = fmt.Sprintf("/shard/%d", e.shard)
	}
	var paths []string
	for _, name := range slices.Sorted(maps.Keys(e.routes)) {
		path := base + "/" + name
		if params := e.routes[name].params; len(params) > 0 {
			path += "?" + strings.Join(params, "=_&") + "=_"
		}
		paths = append(paths, path)
	}
	paths = append(append(paths, base+"/websocket"), slices.Sorted(maps.Keys(e.extra))...)
	title := fmt.Sprintf("Available endpoints of shard %d. Those of shards 0 to %d are under /shard/<n>.", e.shard, len(e.endpoints)-1)
	if !strings.Contains(r.Header.Get("Accept"), "text/html") {
		w.Header().Set("Content-Type", "text/plain; charset=utf-8")
		_, _ = fmt.Fprintf(w, "%s\n\n%s\n", title, strings.Join(paths, "\n"))
		return
	}
	page := "<!doctype html><title>Shardmint RPC</title><p>" + html.EscapeString(title) + "</p>\n"
	for _, path := range paths {
		link, _, _ := strings.Cut(path, "?")
		page += fmt.Sprintf("<a href=\"%s\">%s</a><br>\n", html.EscapeString(link), html.EscapeString(path))
	}
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	_, _ = fmt.Fprint(w, page)
}
