# What each shard is to do, and those of the user's files that are not in the image.
apiVersion: v1
kind: ConfigMap
metadata:
  # It ends in a digest of the content, so no later hunt changes the files under a Job that runs.
  name: '{{configMap}}'
  labels: '{{labels}}'
immutable: true
data: '{{data}}'
binaryData: '{{binaryData}}'
