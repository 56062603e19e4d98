package main

import (
	"context"
	"crypto/sha256"

	"github.com/onflow/flow/protobuf/go/flow/access"
	"github.com/onflow/flow/protobuf/go/flow/entities"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

var (
	zeroID       = make([]byte, 32)
	errNoResults = status.Error(codes.Unavailable, "no Execution node answers")
)

func (n *accessNode) GetTransactionResult(_ context.Context, request *access.GetTransactionRequest) (*access.TransactionResultResponse, error) {
	result, err := n.result(request.BlockId, withID(request.Id))
	if status.Code(err) == codes.NotFound && len(request.BlockId) == 0 {
		return resultOutsideBlock(zeroID, entities.TransactionStatus_UNKNOWN), nil
	}
	return result, err
}

func (n *accessNode) GetTransactionResultByIndex(_ context.Context, request *access.GetTransactionByIndexRequest) (*access.TransactionResultResponse, error) {
	return n.result(request.BlockId, atIndex(request.Index))
}

func (n *accessNode) GetSystemTransactionResult(_ context.Context, request *access.GetSystemTransactionResultRequest) (*access.TransactionResultResponse, error) {
	return n.result(request.BlockId, func(tx *transaction) bool {
		return len(tx.CollectionID) == 0 && (len(request.Id) == 0 || withID(request.Id)(tx))
	})
}

func (n *accessNode) GetScheduledTransactionResult(_ context.Context, request *access.GetScheduledTransactionResultRequest) (*access.TransactionResultResponse, error) {
	return n.result(nil, func(tx *transaction) bool { return tx.ScheduledID != 0 && tx.ScheduledID == request.Id })
}

func (n *accessNode) GetTransactionResultsByBlockID(_ context.Context, request *access.GetTransactionsByBlockIDRequest) (*access.TransactionResultsResponse, error) {
	if n.options.WithoutResults {
		return nil, errNoResults
	}
	b, err := n.chain.blockByID(request.BlockId)
	if err != nil {
		return nil, err
	}
	reply := filled(&access.TransactionResultsResponse{})
	reply.TransactionResults = mapped(b.Transactions, func(tx *transaction) *access.TransactionResultResponse {
		return n.resultOf(b, tx)
	})
	return reply, nil
}

// Nothing is executed: this replays the statuses of the transaction whose id is the SHA-256 of the script.
func (n *accessNode) SendAndSubscribeTransactionStatuses(request *access.SendAndSubscribeTransactionStatusesRequest, stream access.AccessAPI_SendAndSubscribeTransactionStatusesServer) error {
	id := sha256.Sum256(request.Transaction.GetScript())
	b, tx, err := n.chain.locate(nil, withID(id[:]))
	if err != nil {
		return err
	}
	pending := resultOutsideBlock(tx.ID, entities.TransactionStatus_PENDING)
	finalized := resultOutsideBlock(tx.ID, entities.TransactionStatus_FINALIZED)
	finalized.BlockId, finalized.BlockHeight = b.ID, b.Height
	executed := n.resultOf(b, tx)
	executed.Status = entities.TransactionStatus_EXECUTED
	for position, result := range []*access.TransactionResultResponse{pending, finalized, executed, n.resultOf(b, tx)} {
		update := &access.SendAndSubscribeTransactionStatusesResponse{TransactionResults: result, MessageIndex: uint64(position)}
		if err := stream.Send(update); err != nil {
			return err
		}
	}
	return nil
}

func (n *accessNode) result(blockID []byte, matches matcher) (*access.TransactionResultResponse, error) {
	if n.options.WithoutResults {
		return nil, errNoResults
	}
	b, tx, err := n.chain.locate(blockID, matches)
	if err != nil {
		return nil, err
	}
	return n.resultOf(b, tx), nil
}

func (n *accessNode) resultOf(b *block, tx *transaction) *access.TransactionResultResponse {
	result := filled(&access.TransactionResultResponse{})
	result.Status, result.StatusCode, result.ErrorMessage = entities.TransactionStatus_SEALED, tx.statusCode(), tx.Error
	result.BlockId, result.BlockHeight = b.ID, b.Height
	result.TransactionId, result.CollectionId, result.Events = tx.ID, tx.CollectionID, eventsOf(tx)
	if len(tx.CollectionID) == 0 {
		result.CollectionId = zeroID
	}
	if tx.Error != "" && n.options.Placeholder != nil {
		result.ErrorMessage = *n.options.Placeholder
	}
	return result
}

func resultOutsideBlock(transactionID []byte, progress entities.TransactionStatus) *access.TransactionResultResponse {
	return &access.TransactionResultResponse{Status: progress, TransactionId: transactionID, BlockId: zeroID, CollectionId: zeroID}
}
