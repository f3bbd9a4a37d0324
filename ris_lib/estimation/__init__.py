"""From received samples to CFOs and channels: the estimators that the schemes share."""
