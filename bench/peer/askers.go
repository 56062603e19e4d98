package main

import (
	"bufio"
	"bytes"
	"context"
	"encoding/hex"
	"fmt"
	"math/rand/v2"
	"net"
	"net/http"
	"slices"
	"time"

	"github.com/onflow/flow/protobuf/go/flow/access"
	"github.com/onflow/flow/protobuf/go/flow/execution"
)

const (
	callTimeout  = 10 * time.Second
	patchedOneIn = 10
)

var askers = map[string]func(burst) (all []asker, closeAll func()){
	"rest":    askOverREST,
	"grpc":    askOverGRPC,
	"results": askForResults,
}

// Go's own HTTP client would cost more than the servers that it measures.
func askOverREST(b burst) ([]asker, func()) {
	var all []asker
	var sockets []net.Conn
	for range b.InFlight {
		socket := must(net.Dial("tcp", b.Address))
		replies, body := bufio.NewReader(socket), &bytes.Buffer{}
		sockets = append(sockets, socket)
		all = append(all, func(k key) error {
			id := hex.AppendEncode(nil, k.ID[:])
			must(fmt.Fprintf(socket, "GET /v1/blocks/%x/transaction_errors/%s HTTP/1.1\r\nHost: bench\r\n\r\n", k.block.ID[:], id))
			reply := must(http.ReadResponse(replies, nil))
			body.Reset()
			must(body.ReadFrom(reply.Body))
			if reply.StatusCode != http.StatusOK || !bytes.Contains(body.Bytes(), id) && !b.IsBare {
				return fmt.Errorf("wrong reply for %s: %s", id, body)
			}
			return nil
		})
	}
	return all, func() {
		for _, socket := range sockets {
			socket.Close()
		}
	}
}

func askOverGRPC(b burst) ([]asker, func()) {
	connection := dial(b.Address)
	server := execution.NewExecutionAPIClient(connection)
	ask := func(k key) error {
		ctx, cancel := context.WithTimeout(context.Background(), callTimeout)
		defer cancel()
		reply := must(server.GetTransactionErrorMessage(ctx, &execution.GetTransactionErrorMessageRequest{BlockId: k.block.ID[:], TransactionId: k.ID[:]}))
		return b.checkText(reply.ErrorMessage, k.Text)
	}
	return slices.Repeat([]asker{ask}, b.InFlight), func() { connection.Close() }
}

func askForResults(b burst) ([]asker, func()) {
	connection := dial(b.Address)
	node := access.NewAccessAPIClient(connection)
	ask := func(k key) error {
		ctx, cancel := context.WithTimeout(context.Background(), callTimeout)
		defer cancel()
		request, wanted := &access.GetTransactionByIndexRequest{BlockId: k.block.ID[:]}, ""
		if rand.IntN(patchedOneIn) == 0 {
			request.Index, wanted = k.Index, k.Text
		}
		return b.checkText(must(node.GetTransactionResultByIndex(ctx, request)).ErrorMessage, wanted)
	}
	return slices.Repeat([]asker{ask}, b.InFlight), func() { connection.Close() }
}

func (b burst) checkText(got, wanted string) error {
	if got != wanted && !b.IsBare {
		return fmt.Errorf("got the text %q instead of %q", got, wanted)
	}
	return nil
}
