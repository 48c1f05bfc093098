"""Recurring starts: their cron expressions, and their store in step with EventBridge Scheduler."""
