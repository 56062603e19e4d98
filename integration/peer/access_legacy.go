package main

import (
	"context"

	"github.com/onflow/flow/protobuf/go/flow/access"
	legacy "github.com/onflow/flow/protobuf/go/flow/legacy/access"
	legacyentities "github.com/onflow/flow/protobuf/go/flow/legacy/entities"
)

type legacyAccessNode struct {
	legacy.UnimplementedAccessAPIServer
	current *accessNode
}

func (n *legacyAccessNode) GetTransactionResult(ctx context.Context, request *legacy.GetTransactionRequest) (*legacy.TransactionResultResponse, error) {
	result, err := n.current.GetTransactionResult(ctx, &access.GetTransactionRequest{Id: request.Id})
	if err != nil {
		return nil, err
	}
	reply := filled(&legacy.TransactionResultResponse{})
	reply.Status = legacyentities.TransactionStatus(result.Status)
	reply.StatusCode, reply.ErrorMessage = result.StatusCode, result.ErrorMessage
	return reply, nil
}
