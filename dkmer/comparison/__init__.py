"""What a matrix of shared k-mers answers: metrics, pairs, clusters, trees and gather."""
